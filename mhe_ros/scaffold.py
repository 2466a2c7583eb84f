"""A model file and a configuration to start from."""

import itertools
import json
import keyword
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from mhe_ros.errors import DataError
from mhe_ros.files import replacing
from mhe_ros.logs.base import Series
from mhe_ros.logs.tables.table import split_unit

_MOST_SIGNALS, _MOST_SPARE = 8, 60
_LIKE_INPUT = re.compile(
    r"cmd|command|input|setpoint|heater|pump|valve|inflow|force|\b[uq]\d*$", re.I
)
_TAKEN = {"m", "ca", "Model", "time", "status"}

_MODEL = '''"""The model. Its configuration is the YAML file of the same name."""

import casadi as ca{unused}

from mhe_ros import Model


def {function}() -> Model:
    m = Model({title})
{body}
    return m
'''
_TANK = """\
    # A draining tank. Replace it with your system, in CasADi's functions (ca.sin, not math.sin).
    level = m.state("level", unit="m")
    inflow = m.input("inflow", unit="m/s")
    valve = m.parameter("valve")  # The configuration fixes it, or has it estimated.

    m.ode(level, inflow - valve * ca.sqrt(level))  # m.next(...) makes a discrete model.
    m.output("gauge", level, unit="m")  # What a sensor can read."""
_CONFIG = """\
# Try it: {commands}
model: {model}
horizon: 20  # intervals in the window
period: {period}  # expected seconds between samples{time}

# initial ± std is what you know at the start. noise is how far the state strays from the model
# in one second. min and max are physical limits.
states:
{states}

# {{initial: ..., std: ...}} has a parameter estimated. A bare number fixes it.
parameters:
{parameters}

# A source is a `column` of a CSV file, or a `topic` and a `field`.
inputs:
{inputs}

# std is the sensor's noise. `mhe-ros tune` fits it to a log.
measurements:
{measurements}
"""


def write_scaffold(name: Path, series: Sequence[Series] = ()) -> list[Path]:
    base = name.with_suffix("") if name.suffix in (".py", ".yaml") else name
    if not base.name.strip(".") or not base.name.isprintable():
        raise DataError(f"'{name}' is no name for a model")
    paths = [base.with_name(base.name + suffix) for suffix in (".py", ".yaml")]
    for path in paths:
        if path.exists():
            raise DataError(f"{path} exists; choose another name, or remove it")
    function = _identifier(base.name, set(_TAKEN))
    body, settings = _from_log(series) if series else (_TANK, _tank_settings())
    commands = f"mhe-ros replay {paths[1].name} LOG -o estimates.csv --report report.html"
    texts = (
        _MODEL.format(
            function=function,
            title=_quoted(base.name),
            body=body,
            unused="  # noqa: F401" * bool(series),
        ),
        _CONFIG.format(model=_quoted(f"{paths[0].name}:{function}"), commands=commands, **settings),
    )
    for path, text in zip(paths, texts, strict=True):
        with replacing(path) as partial:
            partial.write_text(text.replace("\n\n\n#", "\n\n#"), encoding="utf-8")
    return paths


def _tank_settings() -> dict[str, str]:
    return {
        "period": "1.0",
        "time": "",
        "states": "  level: {initial: 1.0, std: 0.5, noise: 0.01, min: 0.001}",
        "parameters": "  valve: {initial: 0.2, std: 0.1, min: 0}",
        "inputs": "  inflow: {initial: 0.2, column: inflow}",
        "measurements": "  gauge: {std: 0.02, column: gauge}  # or topic: /gauge, field: range",
    }


def _from_log(series: Sequence[Series]) -> tuple[str, dict[str, str]]:
    """Each sensor reads a state of its own that wanders, until the user writes the physics."""
    measured = [s for s in series if not s.label.endswith("_true")] or list(series)
    varying = [s for s in measured if np.ptp(s.values) > 0] or measured
    inputs = [s for s in varying if _LIKE_INPUT.search(split_unit(s.label)[0])][:_MOST_SIGNALS]
    sensors = _in_turns([s for s in varying if s not in inputs]) or [inputs.pop()]
    taken = set(_TAKEN)
    lines: dict[str, list[str]] = {"states": [], "inputs": [], "measurements": []}
    body = [
        "    # So far each state only wanders. Put the physics into m.ode, with inputs and",
        '    # parameters such as gain = m.parameter("gain"), in CasADi\'s functions (ca.sin).',
    ]
    for signal in inputs:
        name, unit = _name_and_unit(signal, taken)
        body.append(f'    {name} = m.input("{name}"{unit})  # noqa: F841')
        lines["inputs"].append(f"  {name}: {{{_source(signal)}}}")
    for signal in sensors:
        name, unit = _name_and_unit(signal, taken)
        body += ["", f'    {name} = m.state("{name}"{unit})', f"    m.ode({name}, 0)"]
        body.append(f'    m.output("{name}", {name}{unit})')
        values = signal.values.clip(-1e30, 1e30)
        spread = float(np.std(values)) or 1.0
        jitter = float(np.std(np.diff(values))) if len(values) > 2 else 0.0
        jitter = jitter or 0.01 * spread
        noise = jitter * math.sqrt(signal.rate if signal.rate > 0 else 1.0)
        lines["states"].append(
            f"  {name}: {{initial: {values[0]:.6g}, std: {spread:.2g}, noise: {noise:.2g}}}"
        )
        lines["measurements"].append(f"  {name}: {{std: {jitter / 2:.2g}, {_source(signal)}}}")
    if spare := [s for s in series if s not in inputs and s not in sensors][:_MOST_SPARE]:
        lines["measurements"] += [
            "  # Also in the log:",
            *(f"  #   {{{_source(s)}}}" for s in spare),
        ]
    rate = sum({s.source.get("topic"): s.rate for s in sensors if s.rate > 0}.values())
    settings = {key: "\n".join(entries) for key, entries in lines.items()}
    guess = f"\ntime: {series[0].time}  # a guess: that column rises"
    settings["time"] = guess if series[0].time else ""
    return "\n".join(body), settings | {"parameters": "", "period": f"{1 / (rate or 1):.3g}"}


def _in_turns(series: Sequence[Series]) -> list[Series]:
    """The first ones of each topic, so that one large message does not take every place."""
    turns = defaultdict[str | None, Iterator[int]](itertools.count)
    chosen = sorted(series, key=lambda s: next(turns[s.source.get("topic")]))[:_MOST_SIGNALS]
    return [s for s in series if s in chosen]


def _name_and_unit(series: Series, taken: set[str]) -> tuple[str, str]:
    label, unit = (
        split_unit(series.source["column"]) if "column" in series.source else (series.label, "")
    )
    words = dict.fromkeys(re.findall(r"[A-Za-z0-9]+", label.removesuffix(" data")))
    return _identifier("_".join(words), taken), f", unit={_quoted(unit)}" if unit else ""


def _identifier(text: str, taken: set[str]) -> str:
    name = re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_")[:60] or "signal"
    name = name if name[0].isalpha() else f"signal_{name}"
    while name in taken or keyword.iskeyword(name):
        name += "_"
    taken.add(name)
    return name


def _source(series: Series) -> str:
    return ", ".join(f"{key}: {_quoted(value)}" for key, value in series.source.items())


def _quoted(text: str) -> str:
    """A string in Python and in YAML alike, on one line."""
    return json.dumps(text, ensure_ascii=not text.isprintable())
