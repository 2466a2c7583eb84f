"""Telling a frozen sensor from one at rest.

Noise that is larger than a sensor's resolution makes its readings jitter. Such a sensor is stuck
once it repeats a value more often than chance allows. A quantised one at rest never jittered.
"""

import math

from mhe_ros.jit.kernel import inline
from mhe_ros.jit.views import Vector
from mhe_ros.solver.records import (
    ABSENT,
    CHANGE,
    COUNT,
    ENOUGH,
    JITTERS,
    LARGEST,
    QUANTUM,
    REPEATS,
    RUN,
    STRIDE,
    STUCK,
    SURPRISE,
    TURNS,
    VALUE,
    Problem,
)

_CHANCE, _FEWEST = 1e-7, 3.0
_FORGETTING, _MEMORY = 0.1, 200.0
# A reading jitters if it is off the line through the last two by this share of the std, and by more
# than rounding explains.
_JITTER, _QUANTA = 0.3, 2.5
# Uneven sampling makes a moving encoder jitter too. But it keeps its way, and slows to a stop.
_TURNING, _ABRUPT = 0.25, 0.6
# Many sensors of speed read zero at rest. Only a zero that is absurdly far off is a fault.
_ABSURD_ZERO, _ROUNDING = 50.0, 1e-6


@inline
def set_aside_if_stuck(problem: Problem, k: int, j: int) -> bool:
    """The reading at node k, and with it the earlier ones of its run."""
    window, repeats = problem.window, problem.window.repeats[j]
    if not (
        problem.sample.reading[j] == repeats[VALUE] and 0.0 < repeats[ENOUGH] <= repeats[RUN] + 1
    ):
        return False
    for earlier in range(k, -1, -1):
        if window.use[earlier, j] != ABSENT:
            if window.reading[earlier, j] != repeats[VALUE]:
                break
            window.use[earlier, j] = STUCK
    window.gated_run[j] = 0
    return True


@inline
def is_stuck(repeats: Vector) -> bool:
    return 0.0 < repeats[ENOUGH] <= repeats[RUN]


@inline
def note_repeat(problem: Problem, j: int) -> None:
    repeats, reading, limits = (
        problem.window.repeats[j],
        problem.sample.reading[j],
        problem.noise.saturates[j],
    )
    if not (abs(reading) < LARGEST and limits[0] < reading < limits[1]):
        return
    is_zero = abs(reading) <= _ROUNDING * problem.noise.sensor_std[j]
    change = reading - repeats[VALUE] if repeats[COUNT] > 0.0 else math.inf
    if change == 0.0:
        if repeats[RUN] == 0.0:
            repeats[ENOUGH] = _enough(repeats, is_zero)
        repeats[RUN] += 1.0
        return
    if repeats[RUN] > 0.0 and not is_stuck(repeats):  # Those repeats were its nature.
        repeats[JITTERS] *= (1.0 - _FORGETTING) ** repeats[RUN]
        repeats[COUNT] += repeats[RUN]
        repeats[REPEATS] += repeats[RUN]
    if change < math.inf:
        repeats[QUANTUM] = min(repeats[QUANTUM], abs(change)) if repeats[QUANTUM] else abs(change)
        least = max(_JITTER * problem.noise.sensor_std[j], _QUANTA * repeats[QUANTUM])
        jitters = 1.0 if abs(change - repeats[CHANGE]) > least else 0.0
        repeats[JITTERS] += _FORGETTING * (jitters - repeats[JITTERS])
        turns = 1.0 if change * repeats[CHANGE] < 0.0 else 0.0
        repeats[TURNS] += _FORGETTING * (turns - repeats[TURNS])
        repeats[STRIDE] += _FORGETTING * (abs(change) - repeats[STRIDE])
        repeats[CHANGE] = change
    kept = 1.0 - 1.0 / _MEMORY
    repeats[COUNT], repeats[REPEATS] = kept * repeats[COUNT] + 1.0, kept * repeats[REPEATS]
    repeats[VALUE], repeats[RUN], repeats[ENOUGH], repeats[SURPRISE] = reading, 0.0, 0.0, 0.0
    if (
        is_zero
        and abs(problem.result.innovation[j]) > _ABSURD_ZERO * problem.result.innovation_std[j]
    ):
        repeats[SURPRISE] = 1.0


@inline
def _enough(repeats: Vector, is_zero: bool) -> float:
    if repeats[JITTERS] < 0.5 or (is_zero and not repeats[SURPRISE]):
        return 0.0
    if repeats[TURNS] < _TURNING and abs(repeats[CHANGE]) < _ABRUPT * repeats[STRIDE]:
        return 0.0
    chance = (repeats[REPEATS] + 0.2) / (repeats[COUNT] + 1.0)
    return max(math.log(_CHANCE) / math.log(chance), _FEWEST)
