"""The kernels, bound to one problem and callable from Python."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhe_ros.integration.implicit import solve_algebraic
from mhe_ros.jit.address_table import Record
from mhe_ros.jit.blas import on_one_thread
from mhe_ros.jit.kernel import bind, compile_all
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.solver import (
    cost,
    estimation,
    filter_run,
    inputs,
    limits,
    marginal,
    quadratic_program,
    readings,
    recursion,
    residual_watch,
    running,
    shooting,
    sweeps,
    window,
)
from mhe_ros.solver.allocate import allocate_active_set, reserve_inputs
from mhe_ros.solver.records import ABSENT, NEEDS_ROOM, QP_FAILED, Problem
from mhe_ros.solver.rotations import Rotations

_MOST_ACTIVE_SET_BYTES = 1 << 28
# Those that every estimator needs, and those that are compiled on demand.
CORE_KERNELS = (
    window.shift,
    window.take_arrival,
    window.open_node,
    window.move_nodes,
    window.accept_sample,
    window.take_step,
    residual_watch.watch_sensors,
    estimation.estimate_sample,
    window.absorb_readings,
    shooting.linearise,
    readings.take_readings,
    recursion.filter_nodes,
    recursion.keep_as_arrival,
    recursion.time_update,
    recursion.measurement_update,
    quadratic_program.prepare_active_set,
    cost.evaluate_cost,
    cost.infeasibility,
    cost.step_size,
    inputs.earliest_effect,
    quadratic_program.solve_qp,
    inputs.record_inputs,
)
OTHER_KERNELS = (
    sweeps.sweep_back,
    marginal.marginalise,
    shooting.preview_readings,
    running.predict,
    limits.tabulate_limits,
    inputs.load_history,
    solve_algebraic,
    filter_run.filter_rows,
)

State = dict[str, Any]


class Solver:
    most_candidates = 1 << 30

    def __init__(self, problem: Problem) -> None:
        compile_all(CORE_KERNELS)
        self.problem, self.window = problem, problem.window
        self.rotations = Rotations(problem)
        self.is_on_trial = False  # whether the window is only one of several guesses
        self.shift = bind(window.shift, problem)
        self.take_arrival = bind(window.take_arrival, problem)
        self.open_node = bind(window.open_node, problem)
        self.move_nodes = bind(window.move_nodes, problem)
        self.accept_sample = bind(window.accept_sample, problem)
        self.take_step = bind(window.take_step, problem)
        self.watch_sensors = bind(residual_watch.watch_sensors, problem)
        self.estimate_sample = bind(estimation.estimate_sample, problem)
        self.absorb_readings = bind(window.absorb_readings, problem)
        self.linearise = bind(shooting.linearise, problem)
        self.take_readings = bind(readings.take_readings, problem)
        self.filter_nodes = on_one_thread(problem.blas, bind(recursion.filter_nodes, problem))
        self.keep_as_arrival = bind(recursion.keep_as_arrival, problem)
        self.time_update = on_one_thread(problem.blas, bind(recursion.time_update, problem))
        self.measurement_update = bind(recursion.measurement_update, problem)
        self.prepare_active_set = bind(quadratic_program.prepare_active_set, problem)
        self.evaluate_cost = bind(cost.evaluate_cost, problem)
        self.infeasibility = bind(cost.infeasibility, problem)
        self.step_size = bind(cost.step_size, problem)
        self.earliest_effect = bind(inputs.earliest_effect, problem)
        self._solve_qp = bind(quadratic_program.solve_qp, problem)
        self._record_inputs = bind(inputs.record_inputs, problem)

    @functools.cached_property
    def sweep_back(self) -> Callable[[int], bool]:
        """Compiled on demand, as only one arrival cost calls it."""
        return bind(sweeps.sweep_back, self.problem)

    @functools.cached_property
    def marginalise(self) -> Callable[[], bool]:
        """Compiled on demand, as a linear model needs none."""
        return on_one_thread(self.problem.blas, bind(marginal.marginalise, self.problem))

    @functools.cached_property
    def preview_readings(self) -> Callable[[int], None] | None:
        """For a model with a `std_factor`, or with a rotation as an output."""
        plant = self.problem.plant
        is_needed = len(plant.std_factors.value) or len(plant.turned_outputs)
        return bind(shooting.preview_readings, self.problem) if is_needed else None

    @functools.cached_property
    def predict(self) -> Callable[[float, float], bool]:
        return bind(running.predict, self.problem)

    @functools.cached_property
    def _tabulate_limits(self) -> Callable[[float], None]:
        return bind(limits.tabulate_limits, self.problem)

    def limited_values(self, after_step: bool = False) -> Matrix:
        """By node and limit, with NaN where a limit does not apply."""
        self._tabulate_limits(float(after_step))
        return self.problem.linear.limited[: self.window.size].copy()

    def report_iterate(self, active: NDArray[Any] | None = None) -> None:
        """Make the iterate the result as it is, with these inequalities active if given."""
        window, step = self.window, self.problem.step
        step.point[:], step.shock[:], step.arrival_shock[:] = 0, window.shock, window.arrival_shock
        step.touches_limits = 1
        self.take_step()
        if active is not None:
            window.active[: window.size] = active
            window.active_count = int(np.count_nonzero(active))

    def solve_qp(self) -> int:
        """Find the step, and return the flags."""
        flags: int = self._solve_qp()
        while flags & NEEDS_ROOM:
            nodes, width = self.window.point.shape
            candidates = 2 * len(self.problem.active_set.target)
            size = 8 * candidates * (2 * nodes * width + 3 * candidates)
            if size > _MOST_ACTIVE_SET_BYTES or candidates > self.most_candidates:
                return flags & ~NEEDS_ROOM | QP_FAILED
            count = len(self.problem.limits.kind)
            self.problem.active_set = allocate_active_set(nodes, width, count, candidates)
            flags = self._solve_qp()
        return flags

    def record_inputs(self, t: float) -> None:
        """Add `sample.stamped_inputs` to the history."""
        while not self._record_inputs(t):
            reserve_inputs(self.problem.inputs, len(self.problem.inputs.time) + 1)

    def empty_window(self, mean: Vector, root: Matrix) -> None:
        """Forget every sample, and give the next one this prior. The inputs stay."""
        window = self.window
        window.size = window.expired = window.active_count = 0
        window.active[:] = window.arrival_shock[:] = window.watch[:] = 0
        window.excitation[:], window.column_noise[:], window.anchor[:] = np.inf, 0, np.nan
        window.arrival_mean[: len(mean)], window.arrival_root[:, : len(mean)] = mean, root
        self.rotations.place(0, window.arrival_mean)

    def insert_node(self, k: int, t: float) -> None:
        """Split the interval before node k at t, with a node that has no readings."""
        window = self.window
        self.move_nodes(k + 1, k, window.size - k)
        window.size += 1
        share = (t - window.time[k - 1]) / (window.time[k + 1] - window.time[k - 1])
        for rows in (window.point, window.filtered, window.algebraic):
            rows[k] = (1 - share) * rows[k - 1] + share * rows[k + 1]
        window.has_noise_root[k - 1 : k + 1] = 0
        window.time[k], window.max_step[k] = t, window.max_step[k - 1]
        window.point[k, self.problem.plant.nx :] = window.point[k - 1, self.problem.plant.nx :]
        if self.rotations:  # Its neighbours have charts of their own, so it is predicted.
            size, window.size = window.size, k
            self.linearise(shooting.NEW_SAMPLE)
            window.size = size
        window.shock[k], window.use[k], window.active[k] = window.shock[k - 1], ABSENT, 0

    def total_cost(self, after_step: bool = False) -> float:
        self.evaluate_cost(int(after_step))
        return self.problem.cost.arrival + self.problem.cost.measurement + self.problem.cost.process

    def snapshot(self) -> State:
        """A copy of all that the solver remembers."""
        state = self.window_state()
        history = self.problem.inputs
        for name in ("time", "value", "stamp"):
            state[f"inputs.{name}"] = getattr(history, name)[: history.count].copy()
        return state

    def window_state(self) -> State:
        return _fields(self.window, "window.")

    def restore(self, state: State) -> None:
        self.restore_window(state)
        self.restore_inputs(state)

    def restore_window(self, state: State) -> None:
        for name in self.window.numba_type.fields:
            value = state[f"window.{name}"]
            if np.ndim(value):
                getattr(self.window, name)[:] = value
            else:
                setattr(self.window, name, int(value))

    def rewind(self, state: State) -> None:
        """Restore an earlier state of this same run, as if nothing had come since."""
        self.restore(state)

    def restore_inputs(self, state: State) -> None:
        history, count = self.problem.inputs, len(state["inputs.time"])
        reserve_inputs(history, count + len(self.window.time) + 4)
        history.count, self.problem.running.settled.time = count, -np.inf
        for name in ("time", "value", "stamp"):
            getattr(history, name)[:count] = state[f"inputs.{name}"]


def _fields(record: Record, prefix: str) -> State:
    return {prefix + name: np.array(getattr(record, name)) for name in record.numba_type.fields}
