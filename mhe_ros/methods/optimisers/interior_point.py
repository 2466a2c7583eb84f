"""The window's problem by IPOPT, under the objectives of Ji et al. (2013) in their smooth form.

With the arrival cost ℓx, a stage cost ℓk for each of the T samples, and ℓ ≥ every ℓk:

    sum:  ℓx + Σ ℓk        mix:  ((1 + δ) ℓx + Σ ℓk) / T + δ ℓ        max:  ℓx / T + ℓ
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from mhe_ros.config.records import Config, Measurement
from mhe_ros.methods.optimisers import stages
from mhe_ros.solver.records import BINDING, ON_STAGE
from mhe_ros.solver.shooting import WHOLE_WINDOW
from mhe_ros.solver.solver import Solver

_LONGEST_EXPANDED = 200
# No gradient vanishes at a table's kink, so a feasible point whose cost has settled will do.
_AT_A_KINK = {
    "mu_strategy": "adaptive",
    "acceptable_tol": 1e10,
    "acceptable_constr_viol_tol": 1e-6,
    "acceptable_compl_inf_tol": 1e-2,
    "acceptable_obj_change_tol": 1e-5,
    "acceptable_iter": 8,
}


class InteriorPoint:
    """The unknowns are the step from the window's iterate, in the filter's standard deviations,
    and the shocks. One program is built for each pattern of integrator steps."""

    def __init__(
        self, solver: Solver, config: Config, tick: Callable[[], object] | None = None
    ) -> None:
        self._tick, self._listeners = tick, list[ca.Callback]()  # CasADi does not keep them alive.
        self._solver, self._problem, self._config = solver, solver.problem, config
        self._model = stages.symbolic_model(config, solver.problem)
        self._program = functools.lru_cache(maxsize=32)(self._build)
        self._weights = stages.limit_weights(self._problem)
        self._is_bound = self._problem.limits.kind == ON_STAGE

    def solve(self) -> bool:
        """Move the iterate to the solution and return True, or leave it and return False."""
        window, plant = self._problem.window, self._problem.plant
        size, ns, nv = window.size, plant.ns, plant.nv
        self._solver.linearise(WHOLE_WINDOW)
        steps = [stages.steps_of(self._problem, k) for k in range(size - 1)]
        point = window.point[:size, :nv].copy()
        scale = np.linalg.norm(self._problem.recursion.root[:size], axis=2)
        scale = np.where(scale > 1e-9 * np.abs(point) + 1e-100, scale, np.abs(point) + (point == 0))
        program = self._program(tuple(len(lengths) for _, lengths in steps))
        start = [np.zeros(size * nv), window.shock[:size, :nv], window.arrival_shock[:ns]]
        start += [np.zeros(1)] * (self._config.method.objective != "sum")
        bounds = self._bounds(point, scale, sum(map(np.size, start)))
        result = program(x0=_flat(start), p=_flat(self._data(point, scale, steps)), **bounds)
        if not program.stats()["success"]:
            return False
        step, shock, arrival = np.split(result["x"].full().ravel(), [size * nv, 2 * size * nv])
        window.point[:size, :nv] = point + scale * step.reshape(size, nv)
        window.shock[:size, :nv], window.arrival_shock[:ns] = shock.reshape(size, nv), arrival[:ns]
        self._solver.linearise(WHOLE_WINDOW)
        return True

    def active_limits(self) -> NDArray[Any]:
        """For `Window.active`: those that the iterate touches."""
        values, limits = self._solver.limited_values(), self._problem.limits
        reach = 1e-6 * np.fmax.reduce(np.abs(values), initial=1e-3)
        return BINDING * (1 * (values <= limits.lower + reach) - (values >= limits.upper - reach))

    def _data(self, point: NDArray[Any], scale: NDArray[Any], steps: Any) -> list[Any]:
        problem, window, noise = self._problem, self._problem.window, self._problem.noise
        (size, nv), ns, sensors = point.shape, problem.plant.ns, len(noise.gate)
        errors, whitening = stages.residuals(problem, slice(size))
        readings = np.nan_to_num(problem.linear.value[:size, :sensors]) + errors
        inputs = stages.knowns_at(problem, size)
        return [
            *(point, scale, window.algebraic[:size], inputs, readings, whitening),
            *(window.arrival_mean[:ns], window.arrival_root[:, :ns]),
            *(noise.disturbance_root[:, :nv], stages.noise_roots(problem, size)),
            *(values for part in zip(*steps, strict=True) for values in part),
        ]

    def _bounds(self, point: NDArray[Any], scale: NDArray[Any], unknowns: int) -> dict[str, Any]:
        limits, size = self._problem.limits, len(point)
        applies, is_bound = ~np.isnan(self._solver.limited_values()), self._is_bound
        equalities, is_held = np.zeros(point.size), self._problem.excitation.is_held == 1
        bounds = {}
        for side, limit, free in (("l", limits.lower, -np.inf), ("u", limits.upper, np.inf)):
            table, on_stage = np.where(applies, limit, free), np.full(point.shape, free)
            on_stage[:, limits.index[is_bound]] = table[:, is_bound]
            on_stage[-1, is_held] = point[-1, is_held]
            margins = [max(free, 0.0)] * size * (self._config.method.objective != "sum")  # ℓ - ℓk
            bounds[f"{side}bx"] = _flat(
                [(on_stage - point) / scale, [free] * (unknowns - point.size)]
            )
            bounds[f"{side}bg"] = _flat([equalities, table[:, ~is_bound], margins])
        return bounds

    def _build(self, counts: tuple[int, ...]) -> ca.Function:
        model, method, size = self._model, self._config.method, len(counts) + 1
        nx, nv, ns, ny = model.nx, model.nv, self._problem.plant.ns, len(self._config.measurements)
        data: list[ca.MX] = []

        def given(rows: int, columns: int = 1) -> ca.MX:
            data.append(ca.MX.sym("data", rows * columns))
            return ca.reshape(data[-1], rows, columns)

        point, scale, z, u, y, whitening = (
            given(n, size) for n in (nv, nv, model.nz, model.nu, ny, ny * ny)
        )
        mean, root = given(ns), given(ns, ns).T
        disturbance_root, noise_roots = given(nv, nv - ns).T, given(nx * nx, size)
        inputs, lengths = given(2 * model.nu, sum(counts)), given(1, sum(counts))
        step, shock, arrival = (
            ca.MX.sym("step", nv, size),
            ca.MX.sym("shock", nv, size),
            ca.MX.sym("a", ns),
        )

        v = point + scale * step
        noise = _lower_product(nx).map(size)(noise_roots, shock[:nx, :])
        # The smoother gives a drifting parameter its path, which a step only shifts.
        kept = v[nx:ns, :-1] + point[nx:ns, 1:] - point[nx:ns, :-1]
        ends = ca.vertcat(self._ends(counts, v, z, inputs, lengths) + noise[:, :-1], kept)
        expected = ca.vertcat(ca.horzcat(mean + root @ arrival, ends), disturbance_root @ shock)
        functions = model.node.map(size)(v, z, u)
        errors = ca.vertcat(functions[:ny, :] - y, functions[ny:, :])
        _, on_functions, on_noise = (ca.sparsify(ca.DM(w[~self._is_bound])) for w in self._weights)
        limited = on_functions @ errors + on_noise @ noise if on_noise.size1() else ca.MX(0, size)
        stage_costs = ca.sum1(shock**2) + self._reading_cost.map(size)(errors[:ny, :], whitening)

        unknowns = [ca.vec(step), ca.vec(shock), arrival]
        constraints = [ca.vec((v - expected) / scale), ca.vec(limited)]
        cost = ca.sumsqr(arrival) + ca.sum2(stage_costs)
        if method.objective != "sum":
            unknowns.append(largest := ca.MX.sym("largest"))
            constraints.append(largest - stage_costs.T)
            worst = ca.sumsqr(arrival) / size + largest
            cost = worst if method.objective == "max" else cost / size + method.delta * worst
        program = {"x": unknowns, "p": data, "g": constraints, "f": [cost]}
        options = {
            "expand": model.is_explicit and sum(counts) <= _LONGEST_EXPANDED,
            **{"print_time": False, "show_eval_warnings": False, "calc_lam_p": False},
            "ipopt": {
                "print_level": 0,
                "sb": "yes",
                "tol": method.tolerance,
                "bound_relax_factor": 0,
            }
            | (_AT_A_KINK if method.objective == "sum" else {})
            | {"max_iter": 10 * method.max_iterations}
            | ({"max_wall_time": method.time_limit} if method.time_limit < math.inf else {}),
        }
        if self._tick:
            self._listeners.append(_IterationListener(self._tick))
            options["iteration_callback"] = self._listeners[-1]
        return ca.nlpsol(
            "window", "ipopt", {k: ca.vertcat(*x) for k, x in program.items()}, options
        )

    def _ends(
        self, counts: tuple[int, ...], v: ca.MX, z: ca.MX, inputs: ca.MX, lengths: ca.MX
    ) -> ca.MX:
        """Where the model leads from each node. Intervals with equally many steps go together."""
        groups, firsts = defaultdict(list), np.cumsum([0, *counts]).tolist()
        for k, count in enumerate(counts):
            groups[count].append(k)
        ends = [ca.MX(self._model.nx, 0)]
        for count, nodes in groups.items():
            steps = [firsts[k] + i for k in nodes for i in range(count)]
            held = ca.reshape(inputs[:, steps], 2 * count * self._model.nu, len(nodes))
            spans = ca.reshape(lengths[:, steps], count, len(nodes))
            ends.append(
                self._model.interval(count).map(len(nodes))(v[:, nodes], z[:, nodes], held, spans)
            )
        return ca.horzcat(*ends)[:, np.argsort([k for g in groups.values() for k in g]).tolist()]

    @functools.cached_property
    def _reading_cost(self) -> ca.Function:
        sensors = self._config.measurements
        error, whitening = ca.SX.sym("error", len(sensors)), ca.SX.sym("W", len(sensors) ** 2)
        deviations = ca.reshape(whitening, len(sensors), len(sensors)).T @ error
        cost = sum(loss_of(sensor, deviations[j]) for j, sensor in enumerate(sensors))
        return ca.Function("reading_cost", [error, whitening], [cost])


class _IterationListener(ca.Callback):
    def __init__(self, tick: Callable[[], object]) -> None:
        super().__init__()
        self._tick = tick
        self.construct("listener", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, place: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)  # It needs none of the iterate.

    def eval(self, arguments: Any) -> list[int]:
        self._tick()
        return [0]


def loss_of(sensor: Measurement, deviations: ca.SX) -> ca.SX:
    size, scale = ca.fabs(deviations), sensor.loss_scale
    if sensor.loss == "huber":
        return ca.if_else(size > scale, scale * (2 * size - scale), deviations**2)
    return (
        scale**2 * ca.log1p((deviations / scale) ** 2) if sensor.loss == "cauchy" else deviations**2
    )


def _lower_product(size: int) -> ca.Function:
    """(a lower triangular matrix row by row, a vector) → their product."""
    entries, vector = ca.SX.sym("entries", size * size), ca.SX.sym("vector", size)
    product = ca.tril(ca.reshape(entries, size, size).T) @ vector
    return ca.Function("lower_product", [entries, vector], [product])


def _flat(parts: list[Any]) -> NDArray[Any]:
    return np.concatenate([np.ravel(part) for part in parts])
