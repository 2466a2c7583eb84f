"""The extended Kalman filter over many rows in one call, for jobs that pass over a log often.

These are the steps of `methods.ekf`. Through Python, each sample would take five times as long.
"""

import math

from mhe_ros.jit.address_table import Record
from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.solver.estimation import estimate_sample
from mhe_ros.solver.inputs import record_inputs
from mhe_ros.solver.quadratic_program import prepare_active_set
from mhe_ros.solver.records import (
    INCONSISTENT,
    PREDICTED,
    SAW_RELAXED,
    SAW_STUCK,
    TOO_STIFF,
    Problem,
)
from mhe_ros.solver.recursion import filter_nodes, time_update
from mhe_ros.solver.shooting import NEW_SAMPLE, WHOLE_WINDOW, linearise
from mhe_ros.solver.window import absorb_readings, open_node, shift

# These only show in the status. Any other flag may need the timeline to step in.
_HARMLESS = INCONSISTENT | PREDICTED | SAW_RELAXED | SAW_STUCK | TOO_STIFF


class FilterRun(Record):
    """A row for each time, with NaN for no value."""

    problem: Problem
    max_step: float
    t: Vector
    inputs: Matrix
    readings: Matrix
    stds: Matrix
    results: Matrix  # a row for each sample


@kernel
def filter_rows(run: FilterRun) -> bool:
    """Go on from the window's newest sample. False as soon as something unusual happens."""
    problem, sample, count = run.problem, run.problem.sample, 0
    for k in range(len(run.t)):
        if _take(sample.stamped_inputs, run.inputs[k]) and not record_inputs(problem, run.t[k]):
            return False
        if not _take(sample.reading, run.readings[k]):
            continue
        _take(sample.sigma, run.stds[k])
        shift(problem, 1)
        size = problem.window.size
        linearise(problem, WHOLE_WINDOW)
        filter_nodes(problem, 0, size)
        open_node(problem, run.t[k], run.max_step)
        linearise(problem, NEW_SAMPLE)
        time_update(problem, size - 1)
        prepare_active_set(problem)
        if estimate_sample(problem) & ~_HARMLESS:
            return False
        absorb_readings(problem)
        _take(run.results[count], problem.result.whole)
        count += 1
    return True


@inline
def _take(target: Vector, values: Vector) -> bool:
    """Returns whether there is any."""
    has_value = False
    for j in range(len(values)):
        target[j] = values[j]
        has_value |= not math.isnan(values[j])
    return has_value
