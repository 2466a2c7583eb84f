"""The report of a replay."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from mhe_ros.config.records import Config
from mhe_ros.logs.truth import path_names
from mhe_ros.report.charts import Charts
from mhe_ros.report.document import Part, bullets, heading, note, table, write_document
from mhe_ros.report.envelope import Envelope
from mhe_ros.report.findings.evidence import Evidence
from mhe_ros.report.findings.registry import findings
from mhe_ros.report.history import History
from mhe_ros.report.plots import Plots

MOST_CHARTS = 15  # in a section


def write_report(path: Path, logs: Sequence[Path], is_smoothed: bool, evidence: Evidence) -> None:
    title, span = f"{evidence.config.model.name}: {logs[0].name}", evidence.history.span
    parts = functools.partial(_parts, logs, is_smoothed, evidence, findings(evidence))
    write_document(path, title, span, parts)


def _parts(
    logs: Sequence[Path], is_smoothed: bool, evidence: Evidence, found: list[str], plots: Plots
) -> Iterator[Part]:
    config, summary, history = evidence
    charts = Charts(config, history, plots)
    method = "smoothing of the whole log" if is_smoothed else f"method {config.method.name}"
    yield note(
        f"{summary.estimates} estimates from {', '.join(p.name for p in logs)}, by {method}."
    )
    yield heading("Findings") + bullets(found)
    if path := path_names(config):
        yield from (heading("Path"), charts.path(*path))

    names = [v.name for v in config.states + config.algebraics]
    sensors = range(len(config.measurements))
    yield heading("Estimates")
    yield from several(
        charts.estimate, sorted(names, key=lambda n: n not in charts.direct.values())
    )
    yield from several(charts.sensor, [j for j in sensors if j not in charts.direct])
    yield from input_charts(plots, config, history.inputs)
    if config.parameters:
        yield heading("Parameters")
        yield from several(charts.estimate, [p.name for p in config.parameters])
    final = ((name, f"{value:.6g}", f"{std:.2g}") for name, (value, std) in summary.final.items())
    yield table(("At the end", "Estimate", "Std"), final)
    if summary.scores:
        yield heading("Errors against the truth")
        scores = (
            (n, f"{s.rmse:.3g}", f"{s.largest:.3g}", f"{s.coverage:.0%}")
            for n, s in summary.scores.items()
        )
        yield table(("", "RMSE", "Largest", "Within the 95 % band"), scores)
        yield from several(charts.error, list(summary.scores))

    yield heading("Innovations") + note(
        "Reading minus prediction, over the spread that was expected. With the right model and "
        "noise levels, the normalised innovation squared (NIS) is near 1, and the mean and the "
        "correlation of neighbours are near 0. Outliers are left out of these three."
    )
    yield table(
        ("", "Readings", "NIS", "Mean", "Correlation", "Outliers"), _consistency(config, history)
    )
    yield from several(charts.innovations, sensors)
    yield heading("Active bounds")
    bounds = dict(
        sorted(history.bounds.items(), key=lambda item: -item[1].count)[: 2 * MOST_CHARTS]
    )
    yield charts.marks("Active somewhere in the window", bounds) if bounds else note("None.")
    yield heading("Dropped and gated samples")
    yield table(("Source", "Messages"), ((topic, str(t)) for topic, t in summary.tallies.items()))
    yield charts.marks("Events", history.events) if history.events else note("None.")
    if history.samples:
        yield from (heading("Arrival cost"), charts.costs())
        median, slow = (1e6 * history.duration(quantile) for quantile in (0.5, 0.99))
        yield heading("Timing") + note(
            f"A sample takes {median:.0f} µs; 1 in 100 takes {slow:.0f} µs."
        )
        yield charts.phases()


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


def input_charts(plots: Plots, config: Config, inputs: Envelope) -> Iterator[Part]:
    def draw(j: int) -> Part:
        chart = plots.over_time(config.inputs[j].name, config.model.inputs[j].unit, height=150)
        chart.steps(inputs, j, "input", config.inputs[j].hold)
        return chart

    sourced = [j for j, u in enumerate(config.inputs) if u.constant is None]
    if given := [j for j in sourced if len(inputs.line(j)[0])]:
        yield heading("Inputs")
        yield from several(draw, given)


def several(draw: Callable[[Any], Part], subjects: Sequence[Any]) -> Iterator[Part]:
    yield from map(draw, subjects[:MOST_CHARTS])
    if len(subjects) > MOST_CHARTS:
        yield note(f"{len(subjects) - MOST_CHARTS} more are not drawn.")
