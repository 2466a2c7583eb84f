"""Keeping a band wide along combinations of parameters that cannot be identified.

The direction n that no reading sees turns as the estimate moves. Readings linearised at different
estimates then seem to pin all directions. So each symmetry gets one parameter as its *gauge*, and
whatever moves with that parameter is made to be n at the present estimate: in the prior, and in
every Jacobian. That also keeps the levels of the process noise from deciding a scale.
"""

from collections.abc import Callable, Sequence

import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.declaration.symmetry import Field, Region, symmetries
from mhe_ros.declaration.user_model import hidden_of
from mhe_ros.jit.lanes import zeros
from mhe_ros.jit.views import Matrix, Stack, Vector
from mhe_ros.solver.shooting import WHOLE_WINDOW
from mhe_ros.solver.solver import Solver

_NEGLIGIBLE = 1e-6
# Initial states that say so much more of a combination than the parameters' priors determine it.
_PINNED = 10.0


class Gauge:
    def __init__(self, solver: Solver, fields: Sequence[Field], places: list[int]) -> None:
        self._solver, problem = solver, solver.problem
        self._problem, self._places, self._ns = problem, places, problem.plant.ns
        self._offsets = np.stack([field.offset for field in fields], axis=-1)
        self._matrices = np.stack([field.matrix for field in fields], axis=-1)
        problem.curvature.gauge = np.array(places)
        problem.curvature.orbit = zeros(len(places), problem.window.point.shape[1])

    def directions(self, points: Matrix) -> Stack:
        """By point, entry of x and p, and symmetry: the change for a unit change of its gauge."""
        raw = self._offsets + np.einsum("kj,ijm->kim", points[:, : self._ns], self._matrices)
        try:
            return np.asarray(raw @ np.linalg.inv(raw[0, self._places]))
        except np.linalg.LinAlgError:
            return np.zeros_like(raw)

    def turn_prior(self) -> None:
        """Carry the recursion's prior from where it was linearised to the iterate."""
        window, recursion, places = self._problem.window, self._problem.recursion, self._places
        if np.isnan(window.anchor[0]):
            return
        anchor, point = window.anchor[: self._ns], window.point[0, : self._ns]
        (before,), (now,) = self.directions(anchor[None]), self.directions(point[None])
        moved, mean = (point - anchor)[places], recursion.arrival_mean[: self._ns]
        (halfway,) = self.directions((point - 0.5 * now @ moved)[None])
        mean += (now - before) @ (mean - anchor)[places] - (now - halfway) @ moved
        recursion.arrival_root += (now - before) @ recursion.arrival_root[places]

    def tilt_window(self) -> Callable[[], None]:
        """Make the linearised window blind along the symmetries.

        Returns what linearises it anew for a line search. The model then sees the iterate moved
        back along these same directions to the present gauge, which makes the problem a fixed one.
        """
        problem, size, ns = self._problem, self._problem.window.size, self._ns
        points, linear, sensors = (
            problem.window.point[:size],
            problem.linear,
            len(problem.noise.gate),
        )
        origin, orbit = points[0, self._places], self.directions(points)
        problem.curvature.orbit[:, :ns] = orbit[0].T

        def linearise_anew() -> None:
            iterate, moved = points.copy(), orbit @ (points[0, self._places] - origin)
            points[:, :ns] -= moved
            self._solver.linearise(WHOLE_WINDOW)
            points[:] = iterate
            others = linear.jacobian[:size, sensors:, :ns]  # Inequalities hold for the iterate.
            linear.value[:size, sensors:] += np.einsum("kfs,ks->kf", others, moved)
            self._tilt(orbit)

        self._tilt(orbit)
        return linearise_anew

    def seen_by_model(self, changes: Stack) -> Stack:
        """Columns of changes in each node's v, without their parts along the symmetries."""
        orbit, seen = self.directions(self._problem.window.point[: len(changes)]), changes.copy()
        seen[:, : self._ns] -= orbit @ changes[:, self._places]
        return seen

    def _tilt(self, orbit: Stack) -> None:
        problem, (size, ns, _), places = self._problem, orbit.shape, self._places
        transition = problem.linear.transition[: size - 1]
        outputs = problem.linear.jacobian[:size, : len(problem.noise.gate)]
        transition[..., places] += orbit[1:, : problem.plant.nx] - transition[..., :ns] @ orbit[:-1]
        outputs[..., places] -= outputs[..., :ns] @ orbit


def gauge_of(solver: Solver, config: Config) -> Gauge | None:
    """For the symmetries that are curved, that tie parameters together, and that the initial
    states leave open. A lone parameter that scales a state is learned from that state's noise."""
    if len(config.parameters) < 2:
        return None
    nx, ns, region = len(config.states), len(config.estimated), _region(config)
    stds, scale = np.array([v.std for v in config.estimated]), region.scale[:ns]
    seen = chosen = np.zeros((0, ns - nx))
    fields, places = list[Field](), list[int]()
    for field in symmetries(config.model, config.fixed, config.measured, region):
        change = (field.offset + field.matrix @ region.centre[:ns]) / scale
        slopes = np.abs(field.matrix * scale / scale[:, None])
        size = max(np.abs(change).max(), slopes.max())
        change[np.abs(change) <= _NEGLIGIBLE * size] = 0
        if np.abs(_beyond(change[nx:], seen)).max() <= _NEGLIGIBLE * size:
            continue
        seen, is_curved = np.vstack([seen, change[nx:]]), slopes > _NEGLIGIBLE * size
        involved = (change != 0) | is_curved.any(axis=0) | is_curved.any(axis=1)
        knowledge = (change * scale / np.maximum(stds, 1e-9 * scale)) ** 2
        is_open = knowledge[:nx].sum() < _PINNED * knowledge[nx:].sum() < 1e12 * size**2
        if is_open and is_curved.any() and involved[nx:].sum() > 1:
            own = change[nx:].copy()
            for row, place in zip(chosen, places, strict=True):
                own -= own[place - nx] / row[place - nx] * row
            chosen = np.vstack([chosen, own])
            fields.append(field)
            places.append(nx + int(np.abs(own).argmax()))
    return Gauge(solver, fields, places) if fields else None


def _beyond(vector: Vector, rows: Matrix) -> Vector:
    """The part of `vector` that the rows do not span."""
    if not len(rows):
        return vector
    return np.asarray(vector - np.linalg.lstsq(rows.T, vector, rcond=None)[0] @ rows)


def _region(config: Config) -> Region:
    rows = [
        (v.initial, v.std or 0.1 * abs(v.initial) or 1.0, v.bounds.min, v.bounds.max)
        for v in config.estimated + config.algebraics
    ]
    rows += [(u.initial or 0.0, abs(u.initial or 1.0), -np.inf, np.inf) for u in config.inputs]
    rows += [(0.0, 100 * (config.period or 1.0), 0.0, np.inf)] * len(hidden_of(config.model))
    return Region(*np.transpose(rows))
