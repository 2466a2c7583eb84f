"""The report's charts, as SVG."""

import io
import re
import warnings
from collections.abc import Mapping
from typing import Any

import casadi as ca
import matplotlib as mpl
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from mhe_ros.config.records import Config
from mhe_ros.report.envelope import Envelope
from mhe_ros.report.history import History, Marks
from mhe_ros.rotations import EULER_ANGLES

STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "mhe_ros",
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "grid.color": "0.92",
    "lines.linewidth": 1.0,
}
_BLUE, _ORANGE = "#1f6fb4", "#e08214"
_ELLIPSES, _HOLDS_95 = 60, 2.448  # their number, and their size in standard deviations


class Charts:
    """Use it within `matplotlib.rc_context(STYLE)`."""

    def __init__(self, config: Config, history: History) -> None:
        self._config, self._history, model = config, history, config.model
        first, last = history.values.t.min(), history.values.t.max()
        self._origin = first if abs(first) > 1e6 else 0.0
        margin = (last - first) / 100 or 0.5
        self._span = first - self._origin - margin, last - self._origin + margin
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

    def estimate(self, name: str) -> str:
        history, i = self._history, self._config.names.index(name)
        axes = self._axes(self._titles.get(name, name), self._units[name])
        for j in [j for j, read in self.direct.items() if read == name][:3]:
            self._dots(axes, history.readings, j, f"readings of {self._outputs[j].name}")
        self._line(axes, history.values, i, "estimate", color=_BLUE, zorder=3)
        self._line(
            axes, history.truth, i, "truth", color="k", linestyle="--", linewidth=0.8, zorder=4
        )
        self._band(axes, history.values.t, history.lower.low[:, i], history.upper.high[:, i])
        return _svg(axes)

    def sensor(self, j: int) -> str:
        history, axes = self._history, self._axes(self._outputs[j].name, self._outputs[j].unit)
        self._dots(axes, history.readings, j, "readings")
        self._line(axes, history.expected, j, "predicted", color=_BLUE, zorder=3)
        expected, spread = history.expected, history.spread.high[:, j]
        self._band(axes, expected.t, expected.low[:, j] - spread, expected.high[:, j] + spread)
        return _svg(axes)

    def innovations(self, j: int) -> str:
        axes = self._axes(self._outputs[j].name, "standard deviations")
        axes.axhspan(-1.96, 1.96, color=_BLUE, alpha=0.15, linewidth=0, label="should hold 95 %")
        self._dots(axes, self._history.deviations, j, "innovation")
        if self._history.largest[j] > 20:
            axes.set_yscale("symlog", linthresh=10)
            axes.yaxis.set_major_formatter("{x:g}")
        return _svg(axes)

    def error(self, name: str) -> str:
        history, i = self._history, self._config.names.index(name)
        axes = self._axes(name, self._units[name])
        self._line(axes, history.errors, i, "estimate - truth", color=_ORANGE, zorder=3)
        half = 1.96 * history.stds.first[:, i]
        self._band(axes, history.values.t, -half, half)
        return _svg(axes)

    def costs(self) -> str:
        axes = self._axes("Terms of the window's cost", "")
        for i, label in enumerate(("arrival", "measurement", "process")):
            self._line(axes, self._history.costs, i, label, alpha=0.8, zorder=5 - i)
        axes.set_yscale("symlog", linthresh=1)
        axes.set_ylim(bottom=0)
        axes.yaxis.set_major_formatter("{x:g}")
        return _svg(axes)

    def phases(self) -> str:
        axes = self._axes("Time per sample", "µs")
        for i, label in enumerate(("preparation", "estimation")):
            t, seconds = self._history.phases.line(i)
            axes.plot(t - self._origin, 1e6 * seconds, label=label, alpha=0.8)
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(mpl.ticker.NullFormatter())
        return _svg(axes)

    def marks(self, title: str, rows: Mapping[str, Marks]) -> str:
        axes = self._axes(title, "", height=0.9 + 0.25 * len(rows))
        for y, marks in enumerate(rows.values()):
            times = np.array(marks.times) - self._origin
            axes.plot(times, np.full(len(times), y), "|", color=_ORANGE, markersize=8)
            label = f"{list(rows)[y][:60]} ({marks.count})"
            axes.text(0.005, y - 0.3, label, transform=axes.get_yaxis_transform(), fontsize=8)
        axes.set(ylim=(len(rows) - 0.5, -1), yticks=[])
        return _svg(axes)

    def path(self, x: str, y: str) -> str:
        axes, columns = (
            self._axes("Path", "", height=5),
            [self._config.names.index(n) for n in (x, y)],
        )
        points = self._history.values.first[:, columns]
        axes.plot(*points.T, color=_BLUE, label="estimate")
        if len(self._history.truth.t):
            axes.plot(*self._history.truth.first[:, columns].T, "k--", linewidth=0.8, label="truth")
        if len(fixes := self._history.fixes.first):
            axes.plot(
                *_as_dots(fixes).T,
                color="0.45",
                linewidth=2.5,
                solid_capstyle="round",
                label="fixes",
                zorder=1,
            )
        axes.plot(*points[0], "o", color=_ORANGE, label="start")
        axes.set(xlabel=f"{x} {self._units[x]}", ylabel=f"{y} {self._units[y]}")
        axes.autoscale()
        axes.set_aspect("equal", "datalim")
        if len(spread := self._history.path_spread.first):
            outlines = _ellipses(points, spread)
            axes.add_collection(
                PolyCollection(
                    outlines, color=_BLUE, alpha=0.2, linewidth=0.5, label="95 % ellipses"
                ),
                autolim=False,
            )
        return _svg(axes)

    def _axes(self, title: str, unit: str, height: float = 2.1) -> Any:
        axes = Figure(figsize=(9, height)).add_axes((0.085, 0.45 / height, 0.9, 1 - 0.75 / height))
        label = f"seconds after {self._origin:.3f}" if self._origin else "seconds"
        axes.set(title=title[:60], ylabel=unit[:30], xlabel=label, xlim=self._span)
        return axes

    def _line(self, axes: Any, series: Envelope, column: int, label: str, **style: Any) -> None:
        t, values = series.line(column)
        if len(t):
            axes.plot(t - self._origin, values, label=label, **style)

    def _dots(self, axes: Any, series: Envelope, column: int, label: str) -> None:
        # As one path of round strokes: markers would take an SVG element each.
        t, low, high = series.t - self._origin, series.low[:, column], series.high[:, column]
        gaps, known = np.full(len(t), np.nan), ~np.isnan(low)
        x = np.column_stack([t, t + 1e-4 * np.ptp(self._span), gaps])[known].ravel()
        y = np.column_stack([low, high, gaps])[known].ravel()
        axes.plot(
            x, y, color="0.55", linewidth=1.8, solid_capstyle="round", label=label[:40], snap=False
        )

    def _band(self, axes: Any, t: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        known = ~np.isnan(low + high)
        t, low, high = t[known] - self._origin, low[known], high[known]
        # A wide prior would flatten everything else, so the band's start does not set the scale.
        settled = slice(len(t) // 20, None)
        axes.update_datalim(
            np.column_stack([np.tile(t[settled], 2), [*low[settled], *high[settled]]])
        )
        axes.autoscale_view()
        axes.set_ylim(axes.get_ylim())
        axes.fill_between(t, low, high, color=_BLUE, alpha=0.2, linewidth=0, label="95 % band")


def _as_dots(points: np.ndarray) -> np.ndarray:
    """One path of round strokes."""
    return np.stack([points, points + 1e-4 * np.ptp(points), points * np.nan], 1).reshape(-1, 2)


def _ellipses(points: np.ndarray, spread: np.ndarray) -> list[np.ndarray]:
    """The widest of each stretch of the path, unless it would cover all of that."""
    turn, outlines = np.linspace(0, 2 * np.pi, 24), []
    for stretch in np.array_split(np.arange(len(points)), min(_ELLIPSES, len(points))):
        k = stretch[(spread[stretch, 0] + spread[stretch, 2]).argmax()]
        variances, axes = np.linalg.eigh(spread[k, [0, 1, 1, 2]].reshape(2, 2))
        if (radii := _HOLDS_95 * np.sqrt(variances.clip(0))).max() < np.ptp(points, axis=0).max():
            outlines.append(points[k] + (axes * radii @ [np.cos(turn), np.sin(turn)]).T)
    return outlines


def _svg(axes: Any) -> str:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=6, frameon=False, borderaxespad=0
        )
    buffer = io.StringIO()
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph"
        )  # The browser draws the text, with its own fonts.
        axes.figure.savefig(
            buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    svg = re.sub(r' xmlns(:\w+)?="[^"]*"', "", buffer.getvalue()[buffer.getvalue().index("<svg") :])
    return re.sub(r' d="[^"<>]*"', lambda path: re.sub(r"(\.\d\d)\d+", r"\1", path[0]), svg)
