"""The history of the inputs: their values as they were stamped, open to late arrivals."""

import math

from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.views import Vector
from mhe_ros.solver.records import AFTER, LARGEST, LINEAR, SAW_INVALID_INPUT, Inputs, Problem

# An interval's noise is carried anew if a late input acts on more than this share of it.
_TOUCHED = 0.1


@inline
def entry_before(inputs: Inputs, t: float) -> int:
    """The row that acted just before t."""
    low, high = 0, inputs.count
    if high > 2 and inputs.time[high - 2] < t:
        low = high - 2
    while high - low > 1:
        middle = (low + high) // 2
        if inputs.time[middle] < t:
            low = middle
        else:
            high = middle
    return low


@inline
def entry_from(inputs: Inputs, t: float) -> int:
    """The row that acts from t on."""
    entry = entry_before(inputs, t)
    return entry + 1 if entry + 1 < inputs.count and inputs.time[entry + 1] == t else entry


@inline
def load_inputs(problem: Problem, entry: int, t: float, for_new_sample: bool) -> None:
    """Give the plant the inputs at t, in that row, under those that came with the new sample."""
    for j in range(len(problem.plant.inputs)):
        given = problem.sample.inputs[j]
        if for_new_sample and abs(given) >= LARGEST:
            problem.flags |= SAW_INVALID_INPUT
        overrides = for_new_sample and abs(given) < LARGEST
        problem.plant.inputs[j] = given if overrides else problem.inputs.value[entry, j]
    for j in range(len(problem.plant.clock)):
        problem.plant.clock[j] = t - problem.window.origin[0]
    if problem.inputs.looks_ahead:
        _look_ahead(problem, entry, t, for_new_sample)


@kernel
def _look_ahead(problem: Problem, entry: int, t: float, for_new_sample: bool) -> None:
    """Load the inputs that depend on their next value. Until that comes, the last one holds."""
    inputs, plant = problem.inputs, problem.plant
    for j in range(len(inputs.hold)):
        plant.input_rates[j] = 0.0
        if inputs.hold[j] == AFTER or (for_new_sample and abs(problem.sample.inputs[j]) < LARGEST):
            continue
        since, low, high = inputs.stamp[entry, j], entry, inputs.count
        if entry + 1 < high and inputs.stamp[entry + 1, j] > since:
            high = entry + 1
        while high - low > 1:
            middle = (low + high) // 2
            if inputs.stamp[middle, j] > since:
                high = middle
            else:
                low = middle
        if high == inputs.count:
            continue
        if inputs.hold[j] == LINEAR and since > -math.inf:
            rise = inputs.value[high, j] - inputs.value[entry, j]
            plant.input_rates[j] = rise / (inputs.stamp[high, j] - since)
            plant.inputs[j] += (t - since) * plant.input_rates[j]
        else:
            plant.inputs[j] = inputs.value[high, j]


@kernel
def load_history(problem: Problem, entry: int, t: float) -> None:
    load_inputs(problem, entry, t, False)


@inline
def next_change(inputs: Inputs, entry: int, end: float) -> int:
    """The first later row before `end` with other values, or -1."""
    for later in range(entry + 1, inputs.count):
        if inputs.time[later] >= end:
            break
        for j in range(len(inputs.value[entry])):
            if inputs.value[later, j] != inputs.value[entry, j]:
                return later
            if inputs.hold[j] != AFTER and inputs.stamp[later, j] != inputs.stamp[entry, j]:
                return later
    return -1


@kernel
def hold_inputs(inputs: Inputs, t: float, values: Vector, until: float) -> None:
    """Let the usable `values` act from t until newer ones, and in any case up to `until`."""
    at = entry_from(inputs, t)
    if inputs.time[at] < t:
        for i in range(inputs.count, at, -1):
            _move_row(inputs, i, i - 1)
        at += 1
        inputs.time[at] = t
        inputs.count += 1
    for j in range(len(values)):
        if abs(values[j]) < LARGEST:
            for i in range(at, inputs.count):
                if inputs.stamp[i, j] <= t or inputs.time[i] < until:
                    inputs.value[i, j], inputs.stamp[i, j] = values[j], max(t, inputs.stamp[i, j])


@kernel
def earliest_effect(problem: Problem, t: float) -> float:
    """From when on `sample.stamped_inputs` act, if they are stamped t."""
    inputs, earliest = problem.inputs, t
    if inputs.looks_ahead:
        entry = entry_before(inputs, t)
        for j in range(len(inputs.hold)):
            if inputs.hold[j] != AFTER and abs(problem.sample.stamped_inputs[j]) < LARGEST:
                earliest = min(earliest, inputs.stamp[entry, j])
    return earliest


@kernel
def record_inputs(problem: Problem, t: float) -> bool:
    """Add `sample.stamped_inputs` to the history. False, with nothing done, if it needs room."""
    # Each sample of a window may bring one more row, in a kernel that cannot ask for room.
    if problem.inputs.count + len(problem.window.time) + 4 > len(problem.inputs.time):
        return False
    window, earliest = problem.window, earliest_effect(problem, t)
    for k in range(window.size - 1, 0, -1):
        if window.time[k] <= earliest:
            break
        if window.time[k] - earliest > _TOUCHED * (window.time[k] - window.time[k - 1]):
            window.has_noise_root[k - 1] = 0
    if earliest < problem.running.settled.time:
        problem.running.settled.time = -math.inf
    if earliest < problem.running.ahead.time:
        problem.running.ahead.time = -math.inf
    hold_inputs(problem.inputs, t, problem.sample.stamped_inputs, -math.inf)
    return True


@inline
def forget_inputs_before(inputs: Inputs, t: float) -> None:
    unused = entry_before(inputs, t)
    if unused > 0:
        inputs.count -= unused
        for i in range(inputs.count):
            _move_row(inputs, i, i + unused)


@inline
def _move_row(inputs: Inputs, target: int, source: int) -> None:
    inputs.time[target] = inputs.time[source]
    for j in range(len(inputs.value[target])):
        inputs.value[target, j] = inputs.value[source, j]
        inputs.stamp[target, j] = inputs.stamp[source, j]
