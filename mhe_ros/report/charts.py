"""The charts of a replay."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from mhe_ros.config.records import Config
from mhe_ros.report.history import History, Marks
from mhe_ros.report.plots import BLUE, GREEN, GREY, ORANGE, Chart, Plots
from mhe_ros.rotations import EULER_ANGLES

_ELLIPSES, _HOLDS_95 = 60, 2.448  # their number, and their size in standard deviations
_TRUTH = {"colour": "black", "line_dash": "dashed"}


class Charts:
    def __init__(self, config: Config, history: History, plots: Plots) -> None:
        self._config, self._history, self._plots, model = config, history, plots, config.model
        variables = {q.name: q for q in model.states + model.parameters + model.algebraics}
        self._units = {name: variables[name].unit for name in config.names}
        self._titles = {
            config.names[i]: f"{name}: {angle}"
            for name, (group, places) in config.groups.items()
            if group.is_rotation
            for i, angle in zip(places, EULER_ANGLES, strict=True)
        }
        self._outputs = [
            o for o in model.outputs if o.name in {m.name for m in config.measurements}
        ]
        # The sensors that read an estimated quantity as it is.
        self.direct = {
            j: name
            for j, output in enumerate(self._outputs)
            if output.expression.is_symbolic()
            for name in config.names
            if ca.is_equal(output.expression, variables[name].expression)
        }

    def estimate(self, name: str) -> Chart:
        history, i = self._history, self._config.names.index(name)
        chart = self._plots.over_time(self._titles.get(name, name), self._units[name])
        for j in [j for j, read in self.direct.items() if read == name][:3]:
            chart.dots(history.readings, j, "readings")
        chart.line(history.values, i, "estimate", BLUE)
        chart.line(history.truth, i, "truth", "black", line_dash="dashed")
        chart.band(history.lower, history.upper, i)
        return chart

    def sensor(self, j: int) -> Chart:
        history, output = self._history, self._outputs[j]
        chart = self._plots.over_time(output.name, output.unit)
        chart.dots(history.readings, j, "readings")
        chart.line(history.expected, j, "predicted", BLUE)
        chart.band(history.least_expected, history.most_expected, j)
        return chart

    def innovations(self, j: int) -> Chart:
        chart = self._plots.over_time(self._outputs[j].name, "standard deviations")
        style = {"color": BLUE, "alpha": 0.15, "line_width": 0, "legend_label": "should hold 95 %"}
        first, last = np.subtract(self._history.span, self._plots.origin)
        chart.plot.quad(left=[first], right=[last], bottom=[-1.96], top=[1.96], **style)
        chart.dots(self._history.deviations, j, "innovation")
        return chart

    def error(self, name: str) -> Chart:
        history, i = self._history, self._config.names.index(name)
        chart = self._plots.over_time(name, self._units[name])
        chart.line(history.errors, i, "estimate - truth", ORANGE)
        chart.band(history.least_errors, history.most_errors, i)
        return chart

    def costs(self) -> Chart:
        chart = self._plots.over_time("Terms of the window's cost")
        for i, term in enumerate((("arrival", BLUE), ("measurement", ORANGE), ("process", GREEN))):
            chart.line(self._history.costs, i, *term)
        return chart

    def phases(self) -> Chart:
        chart = self._plots.over_time("Time per sample", "µs", y_axis_type="log")
        for i, phase in enumerate((("preparation", BLUE), ("estimation", ORANGE))):
            chart.line(self._history.phases, i, *phase)
        return chart

    def marks(self, title: str, rows: Mapping[str, Marks]) -> Chart:
        height, extent = 70 + 34 * len(rows), (len(rows) - 0.5, -1)
        chart = self._plots.over_time(title, height=height, y_range=extent)
        chart.plot.yaxis.visible = chart.plot.ygrid.visible = False
        for y, (name, marks) in enumerate(rows.items()):
            times = np.array(marks.times) - self._plots.origin
            style = {"marker": "dash", "angle": np.pi / 2, "size": 10, "color": ORANGE}
            chart.plot.scatter(times, np.full(len(times), y, np.float32), **style)
            start, label = (
                self._history.span[0] - self._plots.origin,
                f"{name[:80]} ({marks.count})",
            )
            chart.plot.text([start], [y - 0.2], [label], text_font_size="12px")
        return chart

    def path(self, x: str, y: str) -> Chart:
        history, columns = self._history, [self._config.names.index(name) for name in (x, y)]
        unit = f" ({self._units[x]})" * bool(self._units[x])
        chart = self._plots.from_above(f"{y} over {x}{unit}")
        points = history.values.first[:, columns]
        if len(history.path_spread.first) and (
            rings := _ellipses(points, history.path_spread.first)
        ):
            style = {"color": BLUE, "alpha": 0.2, "legend_label": "95 % ellipses"}
            chart.plot.patches([r[:, 0] for r in rings], [r[:, 1] for r in rings], **style)
        chart.points(history.fixes.first[:, 0], history.fixes.first[:, 1], "fixes", GREY, size=4)
        chart.curve(points[:, 0], points[:, 1], "estimate", BLUE)
        truth = history.truth.first[:, columns]
        truth = truth[~np.isnan(truth).any(axis=1)]
        chart.curve(truth[:, 0], truth[:, 1], "truth", "black", line_dash="dashed")
        chart.points(points[:1, 0], points[:1, 1], "start", ORANGE, size=9)
        return chart


def _ellipses(points: NDArray[Any], spread: NDArray[Any]) -> list[NDArray[Any]]:
    """The widest of each stretch of the path, unless it would cover all of that."""
    turn, outlines = np.linspace(0, 2 * np.pi, 24), []
    for stretch in np.array_split(np.arange(len(points)), min(_ELLIPSES, len(points))):
        k = stretch[(spread[stretch, 0] + spread[stretch, 2]).argmax()]
        variances, axes = np.linalg.eigh(spread[k, [0, 1, 1, 2]].reshape(2, 2))
        if (radii := _HOLDS_95 * np.sqrt(variances.clip(0))).max() < np.ptp(points, axis=0).max():
            outlines.append(points[k] + (axes * radii @ [np.cos(turn), np.sin(turn)]).T)
    return outlines
