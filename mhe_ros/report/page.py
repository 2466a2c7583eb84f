"""The report of a replay: one HTML page, with no script and nothing to fetch."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from html import escape
from pathlib import Path
from typing import Any

import matplotlib as mpl

from mhe_ros.config.records import Config
from mhe_ros.files import replacing
from mhe_ros.logs.truth import path_names
from mhe_ros.report.charts import STYLE, Charts
from mhe_ros.report.findings.evidence import Evidence
from mhe_ros.report.findings.registry import findings
from mhe_ros.report.history import History

_MOST_CHARTS = 15  # in a section, which keeps the page under 10 MB
_HEAD = """<!doctype html>
<html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem;
  color: #222; background: #fff; overflow-wrap: anywhere }
h2 { margin-top: 2rem; border-bottom: 1px solid #ddd }
svg { width: 100%; height: auto; display: block }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
td, th { padding: .15rem 1.5rem .15rem 0; text-align: left; border-bottom: 1px solid #eee }
p { color: #555 }
</style>
"""


def write_report(path: Path, logs: Sequence[Path], is_smoothed: bool, evidence: Evidence) -> None:
    with mpl.rc_context(STYLE):
        page = "\n".join(_parts(logs, is_smoothed, evidence))
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")


def _parts(logs: Sequence[Path], is_smoothed: bool, evidence: Evidence) -> Iterator[str]:
    config, summary, history = evidence
    charts, title = Charts(config, history), escape(f"{config.model.name}: {logs[0].name}")
    method = "smoothing of the whole log" if is_smoothed else f"method {config.method.name}"
    yield f"{_HEAD}<title>{title}</title>\n<h1>{title}</h1>"
    yield _note(
        f"{summary.estimates} estimates from {', '.join(p.name for p in logs)}, by {method}."
    )
    yield "<h2>Findings</h2><ul>"
    yield from (f"<li>{escape(finding)}</li>" for finding in findings(evidence))
    yield "</ul>"
    if (rows := history.values.rows_per_bucket) > 1:
        yield _note(f"Charts show the least and the greatest of every {rows} samples.")
    if path := path_names(config):
        yield "<h2>Path</h2>" + charts.path(*path)

    names = [v.name for v in config.states + config.algebraics]
    sensors = range(len(config.measurements))
    yield "<h2>Estimates</h2>"
    yield from _charts(
        charts.estimate, sorted(names, key=lambda n: n not in charts.direct.values())
    )
    yield from _charts(charts.sensor, [j for j in sensors if j not in charts.direct])
    if config.parameters:
        yield "<h2>Parameters</h2>"
        yield from _charts(charts.estimate, [p.name for p in config.parameters])
    final = ((name, f"{value:.6g}", f"{std:.2g}") for name, (value, std) in summary.final.items())
    yield _table(("At the end", "Estimate", "Std"), final)
    if summary.scores:
        yield "<h2>Errors against the truth</h2>"
        scores = (
            (n, f"{s.rmse:.3g}", f"{s.largest:.3g}", f"{s.coverage:.0%}")
            for n, s in summary.scores.items()
        )
        yield _table(("", "RMSE", "Largest", "Within the 95 % band"), scores)
        yield from _charts(charts.error, list(summary.scores))

    yield "<h2>Innovations</h2>" + _note(
        "Reading minus prediction, over the spread that was expected. With the right model and "
        "noise levels, the normalised innovation squared (NIS) is near 1, and the mean and the "
        "correlation of neighbours are near 0. Outliers are left out of these three."
    )
    yield _table(
        ("", "Readings", "NIS", "Mean", "Correlation", "Outliers"), _consistency(config, history)
    )
    yield from _charts(charts.innovations, sensors)
    yield "<h2>Active bounds</h2>"
    bounds = dict(
        sorted(history.bounds.items(), key=lambda item: -item[1].count)[: 2 * _MOST_CHARTS]
    )
    yield charts.marks("Active somewhere in the window", bounds) if bounds else _note("None.")
    yield "<h2>Dropped and gated samples</h2>"
    yield _table(("Source", "Messages"), ((topic, str(t)) for topic, t in summary.tallies.items()))
    yield charts.marks("Events", history.events) if history.events else _note("None.")
    if history.samples:
        yield "<h2>Arrival cost</h2>" + charts.costs()
        median, slow = (1e6 * history.duration(quantile) for quantile in (0.5, 0.99))
        yield "<h2>Timing</h2>" + _note(
            f"A sample takes {median:.0f} µs; 1 in 100 takes {slow:.0f} µs."
        )
        yield charts.phases()
    yield "</html>\n"


def _consistency(config: Config, history: History) -> Iterator[Sequence[str]]:
    for j, sensor in enumerate(config.measurements):
        count, squares, outliers = history.count[j], history.squares[j], history.outliers[j]
        figures = (
            (squares / count, history.sum[j] / count, history.lagged[j] / squares)
            if squares
            else [math.nan] * 3
        )
        yield (
            sensor.name,
            f"{count + outliers:.0f}",
            *("" if math.isnan(f) else f"{f:.2f}" for f in figures),
            f"{outliers:.0f}",
        )


def _charts(draw: Callable[[Any], str], subjects: Sequence[Any]) -> Iterator[str]:
    yield from map(draw, subjects[:_MOST_CHARTS])
    if len(subjects) > _MOST_CHARTS:
        yield _note(f"{len(subjects) - _MOST_CHARTS} more are not drawn.")


def _note(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return "<table>" + line("th", header) + "".join(line("td", row) for row in rows) + "</table>"
