"""Many samples of the filter at once, where they need nothing of the timeline."""

import numpy as np

from mhe_ros.estimator.timeline import Timeline
from mhe_ros.jit.blas import on_one_thread
from mhe_ros.jit.kernel import bind
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.solver.allocate import reserve_inputs
from mhe_ros.solver.filter_run import FilterRun, filter_rows
from mhe_ros.solver.intervals import MOST_STEPS

Rows = tuple[Vector, Matrix, Matrix, Matrix]  # later times, and their inputs, readings and stds
_NEAR_STEP = 0.09


def filtered_ahead(timeline: Timeline, rows: Rows) -> Matrix | None:
    """The result of each sample, with no change to the estimator. None if they have to be taken
    one by one."""
    config, solver, problem = timeline.config, timeline.solver, timeline.problem
    t, inputs, readings, stds = rows
    samples = np.flatnonzero(~np.isnan(readings).all(axis=1))
    is_plain = config.method.name == "ekf" and not (solver.rotations or solver.preview_readings)
    is_assuming = any(m.constant is not None for m in config.measurements)
    if not (is_plain and config.period and timeline.progress.last) or is_assuming:
        return None
    periods = np.diff(t[samples], prepend=timeline.progress.time) / config.period
    is_off_step = config.model.discrete and (np.abs(periods - 1) > _NEAR_STEP).any()
    if is_off_step or timeline.progress.lead or (periods * config.substeps >= MOST_STEPS).any():
        return None
    run = FilterRun(
        problem=problem,
        max_step=config.period / config.substeps,
        t=t,
        inputs=inputs,
        readings=readings,
        stds=stds,
        results=np.empty((len(samples), len(problem.result.whole))),
    )
    before, pending = timeline.snapshot(), problem.sample.whole.copy()
    longest = np.diff(samples, prepend=0, append=len(t)).max()
    reserve_inputs(problem.inputs, problem.inputs.count + 3 * longest + 16)
    problem.sample.inputs[:] = np.nan
    try:
        return run.results if on_one_thread(problem.blas, bind(filter_rows, run))() else None
    finally:
        timeline.restore(before)
        problem.sample.whole[:] = pending
