"""An estimator that keeps every node that leaves its window, for smoothing afterwards."""

import math
from array import array
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mhe_ros.assembly import assemble
from mhe_ros.config.records import Config
from mhe_ros.estimator.estimator import Estimator
from mhe_ros.estimator.priors import Prior
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.solver.records import Problem
from mhe_ros.solver.solver import Solver, State

_FIELDS = ("time", "max_step", "point", "base", "algebraic", "reading", "sigma", "use")


@dataclass
class Segment:
    """The nodes from one start of the estimator to the next."""

    prior: Prior
    origin: float = 0.0  # of the model's time
    size: int = 0
    inputs: "array[float]" = field(
        default_factory=lambda: array("d")
    )  # rows of time, values, stamps
    nodes: dict[str, bytearray] = field(default_factory=lambda: {n: bytearray() for n in _FIELDS})
    # By node: what its readings and all earlier ones say of the next node's parameters, as the
    # mean and then a root. The nodes of the last window have none, but `final`.
    parameters: "array[float]" = field(default_factory=lambda: array("d"))
    final: Matrix = field(default_factory=lambda: np.zeros((0, 0)))

    def column(self, name: str) -> Matrix:
        kind = np.int64 if name == "use" else np.float64
        rows: Any = np.frombuffer(self.nodes[name], kind)
        return rows.reshape(self.size, -1)


class ArchivingSolver(Solver):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.segments: list[Segment] = []
        self._shift, self.shift = self.shift, self._archive_and_shift
        # Views that are made once, as nearly every sample archives node 0.
        window, parameters = self.window, range(problem.plant.nx, problem.plant.ns)
        self._first_node, self._times = self._parts_of(0), window.time.data
        self._parameters = _pairs(window.arrival_mean, window.arrival_root, parameters)

    def close_segment(self) -> None:
        for k in range(self.window.size):
            self._archive(k)
        if self.window.size:
            result = self.problem.result
            self.segments[-1].final = self._of_parameters(result.values, result.root)
            # An input that looks ahead needs its values from the end on, too.
            history, end = self.problem.inputs, self.window.time[self.window.size - 1]
            for i in range(history.time[: history.count].searchsorted(end), history.count):
                self._archive_inputs(history.time[i], i)
        self.window.size = self.window.expired = 0

    def empty_window(self, mean: Vector, root: Matrix) -> None:
        self.close_segment()
        self.segments = [*(s for s in self.segments if s.size), Segment((mean.copy(), root.copy()))]
        super().empty_window(mean, root)

    def restore(self, state: State) -> None:
        if not state["window.size"]:
            ns = self.problem.plant.ns
            (mean,) = self.rotations.values(
                state["window.arrival_mean"][None], state["window.base"][:1]
            )
            self.empty_window(mean[:ns], state["window.arrival_root"][:, :ns])
        super().restore(state)

    def snapshot(self) -> State:
        last = self.segments[-1]
        marks = len(self.segments), last.size, len(last.inputs), len(last.parameters)
        return super().snapshot() | {"archive": np.array(marks)}

    def rewind(self, state: State) -> None:
        segments, size, inputs, parameters = state["archive"].tolist()
        del self.segments[segments:]
        last = self.segments[-1]
        for stored in last.nodes.values():
            del stored[len(stored) // max(last.size, 1) * size :]
        del last.inputs[inputs:], last.parameters[parameters:]
        last.size = size
        super().restore(state)

    def _archive_and_shift(self, arriving: int) -> int:
        if self.window.expired and not self.is_on_trial:
            self._archive(0)
            parts = self._turned_parameters() if self.rotations else self._parameters
            self.segments[-1].parameters.frombytes(b"".join(parts))
        first: int = self._shift(arriving)
        return first

    def _turned_parameters(self) -> list[memoryview]:
        mean, root = self.window.arrival_mean[None], self.window.arrival_root[None].copy()
        root = self.rotations.roots(mean, root)[0]
        mean = self.rotations.values(mean, self.window.base[1:2])[0]
        parameters = range(self.problem.plant.nx, len(root))
        return _pairs(np.ascontiguousarray(mean), np.ascontiguousarray(root), parameters)

    def _parts_of(self, k: int) -> list[memoryview]:
        return [getattr(self.window, name)[k : k + 1].ravel().data for name in _FIELDS]

    def _archive(self, k: int) -> None:
        history, segment = self.problem.inputs, self.segments[-1]
        times, t = history.time.data[: history.count], self._times[k]
        if not segment.size:
            segment.origin = float(self.window.origin[0])
            self._archive_inputs(-math.inf, bisect_left(times, t) - 1)
        if k + 1 < self.window.size:
            for i in range(bisect_right(times, t) - 1, bisect_left(times, self._times[k + 1])):
                self._archive_inputs(max(times[i], t), i)
        parts = self._parts_of(k) if k else self._first_node
        for stored, part in zip(segment.nodes.values(), parts, strict=True):
            stored += part
        segment.size += 1

    def _of_parameters(self, mean: Vector, root: Matrix) -> Matrix:
        parameters = slice(self.problem.plant.nx, self.problem.plant.ns)
        return np.column_stack([mean[parameters], root[parameters]])

    def _archive_inputs(self, t: float, row: int) -> None:
        history = self.problem.inputs
        self.segments[-1].inputs.append(t)
        self.segments[-1].inputs.frombytes(
            history.value[row].tobytes() + history.stamp[row].tobytes()
        )


def _pairs(mean: Vector, root: Matrix, places: range) -> list[memoryview]:
    return [part.data for i in places for part in (mean[i : i + 1], root[i])]


class ArchivingEstimator(Estimator):
    def _solver_for(self, config: Config) -> Solver:
        self._archive = ArchivingSolver(assemble(config))
        return self._archive

    def take_segments(self) -> list[Segment]:
        """This ends the estimator's run."""
        self._archive.close_segment()
        return [segment for segment in self._archive.segments if segment.size]
