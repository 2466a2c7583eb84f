"""The running prediction: the newest estimate, carried on to a later time.

It goes on from where it was last, so its cost does not grow with the time since the sample.
"""

import math

from mhe_ros.integration.charts import base_of, from_vector, to_vector
from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import add_scaled, clear, combine_rows, copy, dot
from mhe_ros.jit.views import part
from mhe_ros.solver.intervals import advance
from mhe_ros.solver.readings import wrapped
from mhe_ros.solver.records import LARGEST, Course, Problem


@kernel
def predict(problem: Problem, t: float, max_step: float) -> bool:
    """Fill in `running.result`. False if the model fails on the way."""
    running, carries_noise = problem.running, problem.noise.is_carried != 0
    settled, ahead = running.settled, running.ahead
    if not running.start_time <= settled.time <= t:
        _begin(problem)
    until = min(_inputs_known_until(problem), t)
    is_ahead = until <= settled.time < ahead.time <= t
    time = _resume(problem, ahead if is_ahead else settled)
    if until > time:
        if not advance(problem, time, until, max_step, False, carries_noise):
            return False
        time, ahead.time = _keep(problem, settled, until), -math.inf
    if t > time:
        if not advance(problem, time, t, max_step, False, carries_noise):
            return False
        _keep(problem, ahead, t)
    return _report(problem, t - running.start_time)


@inline
def _inputs_known_until(problem: Problem) -> float:
    """By those that have come since the sample. Others are taken not to change."""
    inputs, since, until = problem.inputs, problem.running.start_time, math.inf
    for j in range(len(inputs.hold)):
        if inputs.stamp[inputs.count - 1, j] > since:
            until = min(until, inputs.stamp[inputs.count - 1, j])
    return until if until < math.inf else since


@inline
def _begin(problem: Problem) -> None:
    running, plant, course = problem.running, problem.plant, problem.running.settled
    course.time, running.ahead.time = running.start_time, -math.inf
    for i in range(plant.nx):
        course.x[i] = running.start.values[i]
        clear(course.covariance[i])
        clear(course.sensitivity[i])
        course.sensitivity[i, i] = 1.0
    for n in range(len(plant.rotations)):
        first = plant.rotations[n, 0]
        from_vector(part(course.base, 4 * n, 4), part(running.start.values, first, 3))


@inline
def _resume(problem: Problem, course: Course) -> float:
    plant = problem.plant
    plant.reach = plant.nx
    for i in range(plant.nx):
        plant.x[i] = course.x[i]
        copy(plant.sensitivity[i], course.sensitivity[i])
        copy(problem.noise_flow.covariance[i], course.covariance[i])
    for i in range(plant.nx, plant.nv):
        plant.argument[i] = problem.running.start.values[i] if i < plant.ns else 0.0
    for n in range(len(plant.rotations)):
        first = plant.rotations[n, 0]
        for i in range(4):
            base_of(plant, n)[i] = course.base[4 * n + i]
        for i in range(first, first + 3):
            (plant.x if first < plant.nx else plant.argument)[i] = 0.0
    return course.time


@kernel
def _keep(problem: Problem, course: Course, time: float) -> float:
    plant, domain = problem.plant, problem.limits.bounds
    course.time = time
    for i in range(plant.nx):
        if plant.x[i] < domain[i, 0] or plant.x[i] > domain[i, 1]:
            plant.x[i] = min(max(plant.x[i], domain[i, 0]), domain[i, 1])
        course.x[i] = plant.x[i]
        copy(course.sensitivity[i], plant.sensitivity[i])
        copy(course.covariance[i], problem.noise_flow.covariance[i])
    for n in range(len(plant.rotations)):
        for i in range(4):
            course.base[4 * n + i] = base_of(plant, n)[i]
    return time


@inline
def _report(problem: Problem, elapsed: float) -> bool:
    """The covariance is left as root · rootᵀ + noise, as few ask for more than its diagonal."""
    running, plant, noise = problem.running, problem.plant, problem.noise
    start, result, size = running.start, running.result, 0.0
    for i in range(plant.ns):
        root, added = result.root[i], running.noise[i]
        if i < plant.nx:
            combine_rows(root, plant.sensitivity[i], start.root)
            for w in range(plant.ns, plant.nv):
                add_scaled(root, plant.sensitivity[i, w], noise.disturbance_root[w - plant.ns])
            of_states = part(added, 0, len(noise.added[i]))
            copy(of_states, problem.noise_flow.covariance[i])
            add_scaled(of_states, elapsed, noise.added[i])
            if not noise.is_carried:
                add_scaled(of_states, elapsed, noise.carried[i])
        else:
            copy(root, start.root[i])
            added[i] = elapsed * dot(noise.process_root[i], noise.process_root[i])
        value = plant.x[i] if i < plant.nx else start.values[i]
        result.values[i] = wrapped(value) if result.wraps[i] else value
        result.std[i] = math.sqrt(dot(root, root) + abs(added[i]))
        size += abs(value) + result.std[i]
    for n in range(len(plant.rotations)):
        if plant.rotations[n, 0] < plant.nx:
            to_vector(part(result.values, plant.rotations[n, 0], 3), base_of(plant, n))
            size += abs(base_of(plant, n)[3])
    return size < LARGEST
