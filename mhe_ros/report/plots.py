"""Charts by Bokeh, on one time axis. No text of the user's goes where Bokeh would interpret it."""

from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, DataRange1d, HoverTool, Legend, Range1d
from bokeh.plotting import figure
from numpy.typing import NDArray

from mhe_ros.report.envelope import Envelope

BLUE, ORANGE, GREY, GREEN = "#1f6fb4", "#e08214", "#8c8c8c", "#2e8b57"
_TOOLS = "xpan,xwheel_zoom,box_zoom,reset"
_FLOAT32 = 1e30


class Plots:
    """The charts of one page. Each series is thinned to so many `buckets`."""

    def __init__(self, span: tuple[float, float], buckets: int) -> None:
        (first, last), self.buckets = span, buckets
        self.origin = first if abs(first) > 1e6 else 0.0
        margin = (last - first) / 100 or 0.5
        self._time = Range1d(first - self.origin - margin, last - self.origin + margin)

    def over_time(self, title: str, unit: str = "", height: int = 200, **style: Any) -> "Chart":
        label = f"seconds after {self.origin:.3f}" if self.origin else "seconds"
        plot = figure(height=height, x_range=self._time, x_axis_label=label, tools=_TOOLS, **style)
        plot.xaxis.formatter.use_scientific = False
        return Chart(self, f"{title} ({unit})" if unit else title, plot)

    def from_above(self, title: str) -> "Chart":
        tools = "pan,wheel_zoom,reset"
        return Chart(self, title, figure(height=520, match_aspect=True, tools=tools))


class Chart:
    def __init__(self, plots: Plots, title: str, plot: Any) -> None:
        self._plots, self.title, self.plot = plots, title, plot
        plot.sizing_mode, plot.toolbar.logo, plot.min_border_left = "stretch_width", None, 70
        plot.axis.axis_label_text_font_style = "normal"
        legend = Legend(orientation="horizontal", click_policy="hide", location="top_right")
        legend.update(
            border_line_color=None, margin=0, spacing=14, padding=2, label_text_font_size="12px"
        )
        plot.add_layout(legend, "above")
        self._scaling: list[Any] = []  # what sets the vertical range
        if isinstance(plot.y_range, DataRange1d):
            plot.y_range.only_visible = True

    def line(self, series: Envelope, column: int, label: str, colour: str, **style: Any) -> None:
        t, values = series.thinned(self._plots.buckets).line(column)
        self.curve(t - self._plots.origin, values, label, colour, "vline", **style)

    def steps(self, series: Envelope, column: int, label: str, hold: str) -> None:
        """A value that holds until the next. Thinned, it is not known when that came."""
        series = series.thinned(self._plots.buckets)
        t, values = series.line(column)
        if series.rows_per_bucket == 1 and hold != "linear":
            t, values = t.repeat(2), values.repeat(2)
            t, values = (t[1:], values[:-1]) if hold == "after" else (t[:-1], values[1:])
        self.curve(t - self._plots.origin, values, label, GREEN, "vline")

    def dots(self, series: Envelope, column: int, label: str) -> None:
        t, values = series.thinned(self._plots.buckets).line(column)
        self.points(t - self._plots.origin, values, label, GREY)

    def curve(
        self,
        x: NDArray[Any],
        y: NDArray[Any],
        label: str,
        colour: str,
        mode: str = "mouse",
        **style: Any,
    ) -> None:
        if len(x):
            style |= {"color": colour, "line_width": 1.3, "legend_label": label}
            self._explain(self.plot.line("x", "y", source=_source(x, y), **style), label, mode)

    def points(
        self, x: NDArray[Any], y: NDArray[Any], label: str, colour: str, size: int = 3
    ) -> None:
        if len(x):
            style = {"color": colour, "size": size, "line_color": None, "legend_label": label}
            self._explain(
                self.plot.scatter("x", "y", source=_source(x, y), **style), label, "mouse"
            )

    def band(self, lower: Envelope, upper: Envelope, column: int, label: str = "95 % band") -> None:
        lower, upper = (series.thinned(self._plots.buckets) for series in (lower, upper))
        t = np.concatenate([lower.t_low[:, column], upper.t_high[::-1, column]])
        edge = np.concatenate([lower.low[:, column], upper.high[::-1, column]])
        t, edge = t[~np.isnan(edge)] - self._plots.origin, edge[~np.isnan(edge)]
        if not len(t):
            return
        style = {"color": BLUE, "alpha": 0.2, "line_width": 0, "legend_label": label}
        self.plot.patch("x", "y", source=_source(t, edge), level="underlay", **style)
        # A wide prior would flatten everything else, so the band's start does not set the scale.
        settled = edge[t >= np.quantile(t, 0.05)]
        ends = _source(t[[0, 0]], np.array([settled.min(), settled.max()]))
        self._scale_by(self.plot.scatter("x", "y", source=ends, alpha=0))

    def _explain(self, renderer: Any, label: str, mode: str) -> None:
        is_timed = isinstance(self.plot.x_range, Range1d)
        tips = [(label, "@y{%.6g}"), ("at", "@x{%.9g} s" if is_timed else "@x{%.6g}")]
        formats = {"@x": "printf", "@y": "printf"}
        hover = HoverTool(renderers=[renderer], tooltips=tips, formatters=formats, mode=mode)
        hover.update(visible=False, line_policy="nearest")
        self.plot.add_tools(hover)
        self._scale_by(renderer)

    def _scale_by(self, renderer: Any) -> None:
        self._scaling.append(renderer)
        for extent in (self.plot.x_range, self.plot.y_range):
            if isinstance(extent, DataRange1d):
                extent.renderers = list(self._scaling)


def _source(x: NDArray[Any], y: NDArray[Any]) -> Any:
    return ColumnDataSource({"x": _compact(x), "y": _compact(y)})


def _compact(values: NDArray[Any]) -> NDArray[Any]:
    """In half the bytes, where that moves no point by a millionth of their range."""
    size = np.abs(values).max()
    is_coarse = 1 / _FLOAT32 < size < min(_FLOAT32, 10 * np.ptp(values))
    return values.astype(np.float32) if is_coarse else np.ascontiguousarray(values)
