"""The page of a validation: the simulated and the measured curves."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhe_ros.config.records import Config
from mhe_ros.report.document import Part, heading, note, table, write_document
from mhe_ros.report.envelope import Envelope
from mhe_ros.report.page import input_charts, several
from mhe_ros.report.plots import BLUE, Plots
from mhe_ros.validation.open_loop import START, Validation, fit_rows


def write_page(path: Path, config: Config, logs: Sequence[Path], validation: Validation) -> None:
    run, units = validation.run, {output.name: output.unit for output in config.model.outputs}
    inputs, readings, simulated = (
        _envelope(run.t, rows) for rows in (run.inputs, run.readings, validation.simulated)
    )

    def parts(plots: Plots) -> Iterator[Part]:
        def output(name: str) -> Part:
            chart, j = plots.over_time(name, units[name]), config.measured.index(name)
            chart.dots(readings, j, "readings")
            chart.line(simulated, j, "simulated", BLUE)
            return chart

        yield note(f"A simulation of the inputs of {', '.join(p.name for p in logs)}. {START}")
        if validation.failed_at is not None:
            yield note(f"It ends at t = {validation.failed_at:.12g}, where the model fails.")
        header, *rows = fit_rows(validation)
        yield table(header, rows)
        yield note("A fit of 100 % is perfect, and one of 0 % is as good as the readings' mean.")
        yield heading("Outputs")
        yield from several(output, [fit.name for fit in validation.fits])
        yield from input_charts(plots, config, inputs)
        if validation.parameters:
            yield heading("Parameters")
            yield table(("", "Value"), [(n, f"{v:.6g}") for n, v in validation.parameters.items()])

    write_document(path, f"{config.model.name}: {logs[0].name}", (run.t[0], run.t[-1]), parts)


def _envelope(t: NDArray[Any], rows: NDArray[Any]) -> Envelope:
    envelope, has_value = Envelope(rows.shape[1]), ~np.isnan(rows).all(axis=1)
    if has_value.any():
        envelope.add(t[has_value], rows[has_value])
    return envelope
