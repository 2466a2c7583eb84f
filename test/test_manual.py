import re
from pathlib import Path

import pytest

from support.files import ROOT
from support.manual import PAGES, blocks_of, follow, write_files

TUTORIAL = ROOT / "docs" / "tutorial.md"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks_of(page) and page != TUTORIAL], ids=lambda p: p.name
)
def test_the_examples_run(cli, page):
    for name in ("model.md", "configuration.md") if page.parent != ROOT else ():
        write_files(ROOT / "docs" / name)
    assert "Traceback" not in follow(page, cli)  # It checks each exit status too.


def test_the_tutorial_shows_what_it_says(cli):
    printed = follow(TUTORIAL, cli)
    assert "The measurements determine every state and parameter" in printed
    before, after = map(float, re.search(r"1 is honest\) +(\S+) +(\S+)", printed).groups())
    assert before == pytest.approx(900, rel=0.1) and after == pytest.approx(1, abs=0.15)
    assert "thermometer" in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / (path or page.name)
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub("[,']", "", h).lower().replace(" ", "-") for h in headings]
