"""A report, as its markup has it."""

from html.parser import HTMLParser
from pathlib import Path


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.findings = [], [], []
        self.text = self.scripts = ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key.endswith(("href", "src"))]
        self.findings += [""] * (tag == "li")

    def handle_data(self, data):
        if self.tags[-1:] == ["script"]:
            self.scripts += data
            return
        self.text += data + " "
        if self.tags[-1:] in (["li"], ["code"]):
            self.findings[-1] = (self.findings[-1] + data).rstrip("\n")
