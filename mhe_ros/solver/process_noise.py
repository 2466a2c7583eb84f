"""The covariance Q that continuous noise builds up over an interval.

Q' = A Q + Q Aᵀ + W, with A = ∂f/∂x, and W the noise density on the states plus B S Bᵀ for that on
the inputs. A and W are frozen at the middle of each integrator step. Simpson's rule covers a part
of the step that is short beside the fastest mode, and doubling covers the rest, so that stiff
models cost little more.
"""

import math

from mhe_ros.codegen.function import evaluate
from mhe_ros.integration.banded import solve
from mhe_ros.integration.implicit import solve_algebraic
from mhe_ros.integration.workspace import DISCRETE
from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import add_scaled, clear, combine_rows, copy, dot, set_scaled, transpose
from mhe_ros.jit.views import Matrix, part
from mhe_ros.solver.records import LARGEST, NoiseFlow, Problem

_LONGEST_PART = 0.5  # in time constants of the fastest mode
_MOST_DOUBLINGS = 60
_ROUNDING = 1e-13


@inline
def noise_scale(problem: Problem, k: int) -> float:
    """What turns a density's root into that of interval k, where the noise is simply added."""
    if problem.plant.integrator == DISCRETE:
        return 1.0
    return math.sqrt(problem.window.time[k + 1] - problem.window.time[k])


@inline
def start_noise(problem: Problem) -> None:
    for i in range(problem.plant.nx):
        clear(problem.noise_flow.covariance[i])


@inline
def note_step_start(problem: Problem) -> None:
    for i in range(problem.plant.nx):
        problem.noise_flow.gain[i] = problem.plant.x[i]


@kernel
def carry_noise(problem: Problem, h: float) -> None:
    """Advance Q over the step of length h that the plant has taken since `note_step_start`."""
    plant, work = problem.plant, problem.noise_flow
    for i in range(plant.nx):
        plant.argument[i] = 0.5 * (work.gain[i] + plant.x[i])
    if plant.nz > 0 and not solve_algebraic(plant):
        work.covariance[0, 0] = math.nan
        return
    _load_jacobian(problem)
    _load_density(problem)
    doublings, span = 0, h
    fastest = _fastest_rate(work)
    while span * fastest > _LONGEST_PART and doublings < _MOST_DOUBLINGS:
        doublings, span = doublings + 1, span / 2
    _exponentiate(work, span / 2)
    if doublings == 0:
        _simpson(work, work.covariance, span)
        return
    for i in range(plant.nx):
        clear(work.part[i])
    _simpson(work, work.part, span)
    _square_flow(work)
    for _ in range(doublings):
        for i in range(plant.nx):
            copy(work.density[i], work.part[i])
        _transform_and_add(work, work.part, 1.0, work.density)
        _square_flow(work)
    _transform_and_add(work, work.covariance, 1.0, work.part)


@kernel
def carry_noise_briefly(problem: Problem, h: float) -> None:
    """The same to second order in h, after a midpoint step, with the sparse A that it has left."""
    work, nx = problem.noise_flow, problem.plant.nx
    _load_density(problem)
    for i in range(nx):
        add_scaled(work.covariance[i], h / 2, work.density[i])
    _add_flow(problem, work.part, work.covariance, h / 2, work.covariance)
    _add_flow(problem, work.flow, work.covariance, h, work.part)
    transpose(work.covariance, work.flow, nx, nx)
    _add_flow(problem, work.part, work.covariance, h / 2, work.covariance)
    _add_flow(problem, work.covariance, work.covariance, h, work.part)
    for i in range(nx):
        add_scaled(work.covariance[i], h / 2, work.density[i])


@kernel
def _add_flow(problem: Problem, target: Matrix, start: Matrix, h: float, moved: Matrix) -> None:
    """target = start + h A · moved"""
    f, apart, nx = problem.plant.dynamics, problem.noise.stays_apart, problem.plant.nx
    for i in range(nx):
        copy(target[i], start[i])
        for e in range(f.row_start[i], 0 if apart[i] else f.row_start[i + 1]):
            if f.column[e] < nx and f.jacobian[e] != 0.0 and not apart[f.column[e]]:
                add_scaled(target[i], h * f.jacobian[e], moved[f.column[e]])


@inline
def add_step_noise(problem: Problem) -> None:
    """Q of a discrete model, at the plant's argument."""
    _load_density(problem)
    for i in range(problem.plant.nx):
        copy(problem.noise_flow.covariance[i], problem.noise_flow.density[i])


@kernel
def finish_noise(problem: Problem, k: int) -> None:
    """Store the root of interval k's noise. Where nothing could be carried, it is added."""
    noise, root, nx = problem.noise, problem.window.noise_root[k], problem.plant.nx
    covariance, scale, size = problem.noise_flow.covariance, noise_scale(problem, k), 0.0
    is_sound = not problem.linear.interval_failed[k]
    problem.window.has_noise_root[k] = 1 if is_sound else 0
    if noise.is_carried and is_sound:
        for i in range(nx):
            add_scaled(covariance[i], scale * scale, noise.added[i])
            size += abs(covariance[i, i])
        if size < LARGEST * LARGEST:
            _factorise(covariance, root)
            return
    for i in range(nx):
        set_scaled(root[i], scale, noise.process_root[i])


@inline
def _load_jacobian(problem: Problem) -> None:
    """A, with z eliminated, as the first of the powers."""
    plant, apart, jacobian = problem.plant, problem.noise.stays_apart, problem.noise_flow.powers[0]
    f, newton = plant.dynamics, plant.algebraic
    evaluate(f)
    for i in range(plant.nx):
        clear(jacobian[i])
        if apart[i]:
            continue
        for e in range(f.row_start[i], f.row_start[i + 1]):
            column = f.column[e]
            if column < plant.nx:
                if not apart[column]:
                    jacobian[i, column] += f.jacobian[e]
            elif column >= plant.nv:
                through = newton.sensitivity[newton.position[column - plant.nv]]
                for j in range(plant.nx):
                    if not apart[j]:
                        jacobian[i, j] += f.jacobian[e] * through[j]


@kernel
def _load_density(problem: Problem) -> None:
    """W, after the dynamics have been evaluated at the plant's argument."""
    plant, work, noise = problem.plant, problem.noise_flow, problem.noise
    for i in range(plant.nx):
        copy(work.density[i], noise.carried[i])
    if len(plant.input_gains.value) == 0:
        return
    evaluate(plant.input_gains)
    if plant.nz == 0:
        _add_input_noise(problem)
        return
    for j in range(len(noise.input_variance)):
        if noise.input_variance[j] > 0.0:
            _load_input_gain(problem, j)
            for i in range(plant.nx):
                if work.gain[i] != 0.0:
                    add_scaled(work.density[i], noise.input_variance[j] * work.gain[i], work.gain)


@inline
def _add_input_noise(problem: Problem) -> None:
    """B S Bᵀ, by the entries of a sparse B."""
    b, work, variance = problem.plant.input_gains, problem.noise_flow, problem.noise.input_variance
    for i in range(problem.plant.nx):
        for e in range(b.row_start[i], b.row_start[i + 1]):
            work.by_input[b.column[e], i] = b.jacobian[e]
    for i in range(problem.plant.nx):
        for e in range(b.row_start[i], b.row_start[i + 1]):
            j = b.column[e]
            if variance[j] > 0.0:
                add_scaled(work.density[i], variance[j] * b.jacobian[e], work.by_input[j])


@inline
def _load_input_gain(problem: Problem, j: int) -> None:
    """Column j of B, with z eliminated."""
    plant, gain = problem.plant, problem.noise_flow.gain
    f, by_input, newton, nx = plant.dynamics, plant.input_gains, plant.algebraic, plant.nx
    for i in range(nx + plant.nz):
        direct = 0.0
        for e in range(by_input.row_start[i], by_input.row_start[i + 1]):
            if by_input.column[e] == j:
                direct = by_input.jacobian[e]
        if i < nx:
            gain[i] = direct
        else:
            clear(newton.correction[newton.position[i - nx]])
            newton.correction[newton.position[i - nx], 0] = -direct
    if plant.nz > 0:
        solve(newton.matrix, newton.correction)
        for i in range(nx):
            for e in range(f.row_start[i], f.row_start[i + 1]):
                if f.column[e] >= plant.nv:
                    row = newton.position[f.column[e] - plant.nv]
                    gain[i] += f.jacobian[e] * newton.correction[row, 0]


@inline
def _fastest_rate(work: NoiseFlow) -> float:
    """Fill in the powers of A. Their diagonals tell its speed, whatever the states' units are."""
    powers, fastest = work.powers, 0.0
    for order in range(len(powers)):
        largest = 0.0
        for i in range(len(powers[0])):
            if order > 0:
                combine_rows(powers[order, i], powers[0, i], powers[order - 1])
            largest = max(largest, abs(powers[order, i, i]))
        if largest > 0.0:
            fastest = max(fastest, largest ** (1.0 / (order + 1)))
    return fastest


@inline
def _exponentiate(work: NoiseFlow, seconds: float) -> None:
    """flow = exp(A · seconds), by its series."""
    for i in range(len(work.flow)):
        clear(work.flow[i])
        work.flow[i, i] = weight = 1.0
        for order in range(len(work.powers)):
            weight *= seconds / (order + 1)
            add_scaled(work.flow[i], weight, work.powers[order, i])


@inline
def _square_flow(work: NoiseFlow) -> None:
    for i in range(len(work.flow)):
        combine_rows(work.work[0, i], work.flow[i], work.flow)
    for i in range(len(work.flow)):
        copy(work.flow[i], work.work[0, i])


@kernel
def _simpson(work: NoiseFlow, covariance: Matrix, seconds: float) -> None:
    """Advance a covariance by `seconds`, given the flow over half of them."""
    for i in range(len(covariance)):
        add_scaled(covariance[i], seconds / 6, work.density[i])
    _transform_and_add(work, covariance, 4 * seconds / 6, work.density)
    _transform_and_add(work, covariance, seconds / 6, work.density)


@kernel
def _transform_and_add(work: NoiseFlow, covariance: Matrix, weight: float, term: Matrix) -> None:
    """covariance ← flow · covariance · flowᵀ + weight · term"""
    product, transposed = work.work[0], work.work[1]
    for i in range(len(covariance)):
        combine_rows(product[i], work.flow[i], covariance)
    transpose(transposed, product, len(covariance), len(covariance))
    for i in range(len(covariance)):
        combine_rows(covariance[i], work.flow[i], transposed)
        add_scaled(covariance[i], weight, term[i])


@inline
def _factorise(covariance: Matrix, root: Matrix) -> None:
    """Cholesky's factor, with a zero column for each direction that has no noise of its own."""
    for i in range(len(root)):
        clear(root[i])
        left = covariance[i, i]
        for j in range(i):
            if root[j, j] > 0.0 and left > 0.0:
                entry = (covariance[i, j] - dot(part(root[j], 0, j + 3), root[i])) / root[j, j]
                root[i, j] = math.copysign(min(abs(entry), math.sqrt(left)), entry)
                left -= root[i, j] ** 2
        if left > _ROUNDING * covariance[i, i]:
            root[i, i] = math.sqrt(left)
