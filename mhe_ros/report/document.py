"""One HTML page of text and charts, with nothing to fetch."""

import re
from collections.abc import Callable, Iterable, Sequence
from html import escape
from pathlib import Path

from bokeh.document import Document
from bokeh.embed import components
from bokeh.resources import Resources

from mhe_ros.files import replacing
from mhe_ros.progress_bar import counted
from mhe_ros.report.envelope import MOST_BUCKETS
from mhe_ros.report.plots import Chart, Plots

Part = str | Chart  # Text is HTML.
MOST_BYTES = 3_000_000
_FEWEST_BUCKETS = 16
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:"
_HEAD = f"""<!doctype html>
<html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
"""
_STYLE = """<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem;
  color: #222; background: #fff; overflow-wrap: anywhere }
h2 { margin-top: 2rem; border-bottom: 1px solid #ddd }
h3 { margin: 1rem 0 0; font-size: 1rem; font-weight: 500 }
code { background: #f2f2f2; padding: 0 .2em }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
td, th { padding: .15rem 1.5rem .15rem 0; text-align: left; border-bottom: 1px solid #eee }
p { color: #555 }
</style>"""
_USE = (
    "Drag a chart to pan, and use its tools to zoom; all share their time axis. Point at a curve "
    "for its values. A long series is thinned to the least and the greatest value of each stretch."
)


def write_document(
    path: Path, title: str, span: tuple[float, float], parts: Callable[[Plots], Iterable[Part]]
) -> None:
    """The series are thinned until the page is small enough."""
    library = Resources(mode="inline", components=["bokeh"], log_level="warn").render_js()
    start = f"{_HEAD}{_STYLE}<title>{escape(title)}</title>\n<h1>{escape(title)}</h1>{note(_USE)}"
    buckets, room = MOST_BUCKETS, MOST_BYTES - len(f"{start}{library}".encode(errors="replace"))
    while True:
        body, script = _body(list(counted(parts(Plots(span, buckets)), None, "parts drawn")))
        size = len(f"{body}{script}</html>".encode(errors="replace"))
        if size < room or buckets <= _FEWEST_BUCKETS:
            break
        buckets = int(buckets * min(0.5, (room / size) ** 1.5))
    with replacing(path) as partial:
        partial.write_text(f"{start}{body}{library}{script}</html>", "utf-8", "replace")


def _body(parts: Sequence[Part]) -> tuple[str, str]:
    plots = [part.plot for part in parts if isinstance(part, Chart)]
    document = Document()
    with document.models.freeze():  # Else it looks through all plots for each one that is added.
        for plot in plots:
            document.add_root(plot)
    script, places = components(plots) if plots else ("", ())
    place = iter(places)
    texts = (p if isinstance(p, str) else f"<h3>{escape(p.title)}</h3>{next(place)}" for p in parts)
    return "\n".join(texts), script


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def note(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def bullets(sentences: Iterable[str]) -> str:
    """What is between backticks is set as code."""
    items = (re.sub(r"(?<!\S)`([^`]+)`", r"<code>\1</code>", escape(s)) for s in sentences)
    return "<ul>" + "".join(f"<li>{item}</li>" for item in items) + "</ul>"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return "<table>" + line("th", header) + "".join(line("td", row) for row in rows) + "</table>"
