import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mhe_ros.report.document import MOST_BYTES, write_document
from mhe_ros.report.envelope import Envelope
from mhe_ros.report.plots import BLUE
from support.files import example, read_csv, write_yaml
from support.pages import Page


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
        "Inputs",
        "Arrival cost",
        "Timing",
    ):
        assert section in page.text
    assert "gated: track" in page.scripts and not page.links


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
    assert "img" not in page.tags and name in page.text and unit in page.text
    assert "<script>alert" not in Path("r.html").read_text("utf-8")
    assert list(read_csv("out.csv")) == ["time", f"'{name}", f"'{name}_std", "status"]
    explore(Path("r.html"), name)


@given(st.lists(st.integers(1, 3000), min_size=1, max_size=8), st.integers(0, 10**6))
def test_an_envelope_is_bounded_and_keeps_a_spike_in_its_place(batches, spike):
    series, envelope = np.zeros(sum(batches)), Envelope(1)
    series[spike % len(series)] = 7
    for rows in np.split(np.arange(len(series)), np.cumsum(batches)[:-1]):
        envelope.add(rows * 1.0, series[rows, None])
    t, line = envelope.line(0)
    assert len(envelope.t) <= 1200 and line.max() == 7
    assert 0 <= spike % len(series) - t[line.argmax()] < envelope.rows_per_bucket


def test_thinning_draws_no_staircase():
    t, envelope = np.arange(50_000.0), Envelope(2)
    envelope.add(t, np.column_stack([-t, t**2]))
    for thinned in (envelope, envelope.thinned(100)):
        (falling_at, falling), (rising_at, rising) = thinned.line(0), thinned.line(1)
        assert (falling == -falling_at).all() and (rising == rising_at**2).all()
        assert len(falling) <= 2 * len(thinned.t) <= 2400


def test_many_charts_of_a_million_rows_stay_within_the_size(tmp_path):
    t, noise = 1.7e9 + np.arange(10**6) / 7, Envelope(1)
    noise.add(t, 1e3 + np.random.default_rng(0).normal(size=(len(t), 1)))

    def parts(plots):
        for _ in range(22):
            chart = plots.over_time("noise")
            chart.line(noise, 0, "estimate", BLUE)
            chart.dots(noise, 0, "readings")
            yield chart

    write_document(tmp_path / "r.html", "long", (t[0], t[-1]), parts)
    assert MOST_BYTES / 2 < (tmp_path / "r.html").stat().st_size <= MOST_BYTES


def explore(path, name):
    """In a browser: it draws, shows values, zooms and pans together, and fetches nothing."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    ranges = "Bokeh.documents[0].roots().map(plot => [plot.x_range.start, plot.x_range.end])"
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        page, events = browser.new_page(viewport={"width": 1000, "height": 1400}), []
        for kind in ("dialog", "pageerror", "request"):
            page.on(kind, lambda event: events.append(str(event)))
        page.goto(path.absolute().as_uri())
        page.wait_for_function("() => window.Bokeh?.documents[0]?.is_idle")
        assert page.locator("h3").first.text_content().startswith(name)
        box, before = page.locator(".bk-Figure").first.bounding_box(), page.evaluate(ranges)
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        page.mouse.move(x, y, steps=3)
        page.locator(".bk-tooltip-row-label", has_text="estimate").first.wait_for()
        page.locator(".bk-tool-icon-wheel-zoom").first.click()
        page.mouse.move(x, y)
        page.mouse.wheel(0, -400)
        page.wait_for_function(f"() => {ranges}[1][0] > {before[1][0]}")
        zoomed = page.evaluate(ranges)
        page.mouse.down()
        page.mouse.move(x - 100, y, steps=4)
        page.mouse.up()
        after = page.evaluate(ranges)
        assert np.ptp(zoomed[0]) < np.ptp(before[0]) and after[0][0] > zoomed[0][0]
        assert len(after) > 3 and all(extent == after[0] for extent in after)
        assert not page.locator("img").count() and len(events) == 1, events
