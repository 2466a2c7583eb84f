import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mhe_ros.report.envelope import Envelope
from support.files import example, read_csv, write_yaml


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data + " "


def test_findings_and_sections(cli):
    cli("simulate", "cartpole", "-o", "log.csv", "--samples", 600)
    config = example("cartpole")
    config["measurements"]["track"] |= {"std": 0.002, "gate": 8}
    config["parameters"]["length"]["max"] = 0.79
    cli(
        "replay",
        write_yaml("c.yaml", config),
        "log.csv",
        "--report",
        "r.html",
        "--truth",
        "log.csv",
    )
    page = Page("r.html")
    assert re.search(r"track: residuals are [2-5]\.\d times its std", page.text)
    assert re.search(r"length max is active in the window at \d+%", page.text)
    for section in (
        "Parameters",
        "Innovations",
        "Errors against",
        "gated: track",
        "Arrival cost",
        "Timing",
    ):
        assert section in page.text
    assert "script" not in page.tags and all(link.startswith("#") for link in page.links)


def test_a_good_run_has_nothing_to_complain_of_and_a_path(cli):
    cli("simulate", "plaza2", "-o", "log.csv", "--samples", 300)
    cli("replay", "plaza2", "log.csv", "--report", "r.html", "--truth", "log.csv", "-o", "with.csv")
    cli("replay", "plaza2", "log.csv", "-o", "without.csv")
    assert all(
        text in Page("r.html").text
        for text in ("as large as the noise levels say", "Path", "position's RMSE")
    )
    assert Path("with.csv").read_text() == Path("without.csv").read_text()


def test_names_and_units_stay_text(cli):
    name, unit = '=1+<script>alert("$x_$")</script>', "<img src=x> $\\oops$"
    Path("m.py").write_text(
        f"from mhe_ros import Model\ndef m():\n m = Model({name!r})\n"
        f" x = m.state({name!r}, {unit!r})\n"
        f" m.ode(x, 0)\n m.output({name!r}, x, {unit!r})\n return m\n"
    )
    states = {name: {"initial": 0, "std": 1, "noise": 1, "min": 0}}
    write_yaml(
        "c.yaml",
        {
            "model": "m.py:m",
            "period": 1,
            "states": states,
            "measurements": {name: {"std": 1, "gate": 1}},
        },
    )
    cli("simulate", "c.yaml", "-o", "log.csv", "--samples", 50)
    cli("replay", "c.yaml", "log.csv", "-o", "out.csv", "--report", "r.html", "--truth", "log.csv")
    page = Page("r.html")
    assert not page.tags & {"script", "img"} and name in page.text and unit in page.text
    assert list(read_csv("out.csv")) == ["time", f"'{name}", f"'{name}_std", "status"]


@given(st.lists(st.integers(1, 3000), min_size=1, max_size=8), st.integers(0, 10**6))
def test_an_envelope_is_bounded_and_keeps_a_spike_in_its_place(batches, spike):
    series, envelope = np.zeros(sum(batches)), Envelope(1)
    series[spike % len(series)] = 7
    for rows in np.split(np.arange(len(series)), np.cumsum(batches)[:-1]):
        envelope.add(rows * 1.0, series[rows, None])
    t, line = envelope.line(0)
    assert len(envelope.t) <= 1200 and line.max() == 7
    assert 0 <= spike % len(series) - t[line.argmax()] < envelope.rows_per_bucket
