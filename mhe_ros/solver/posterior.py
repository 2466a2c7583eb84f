"""What the whole window says of node 0, by the backward sweep of Bryson and Frazier.

It follows the recursion's pass, and inverts nothing, so that zero noise stays exact.
"""

from mhe_ros.jit.blas import flush_denormals, multiply, restore_denormals
from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import add_scaled, clear, combine_rows, copy, dot, transpose
from mhe_ros.jit.views import Matrix
from mhe_ros.solver.records import Problem


@kernel
def smooth_first_node(problem: Problem) -> None:
    """Fill in the curvature's `information`, its covariances, and `pull` on x and p."""
    curvature, root, plant = problem.curvature, problem.recursion.root[0], problem.plant
    information, covariance, cross = curvature.information, curvature.covariance, curvature.cross
    mode = flush_denormals(problem.blas)
    for i in range(plant.ns):
        clear(information[i])
    for k in range(problem.window.size - 1, 0, -1):
        _add_readings(problem, k)
        if k > 1:
            _pass_interval(problem, k - 1)
    for a in range(plant.nv):
        for b in range(a + 1):
            covariance[a, b] = covariance[b, a] = dot(root[a], root[b])
    for i in range(plant.ns):
        if i < plant.nx:
            combine_rows(cross[i], problem.linear.transition[0, i], covariance)
        else:
            copy(cross[i], covariance[i])
    for i in range(plant.ns):
        combine_rows(curvature.pull[i], information[i], cross)
        for a in range(plant.nv):
            add_scaled(covariance[a], -cross[i, a], curvature.pull[i])
    prior = problem.window.arrival_root
    for a in range(plant.nv):
        curvature.variance[a] = covariance[a, a]
        copy(curvature.after[a], covariance[a])
    for a in range(plant.ns):
        for b in range(a + 1):
            curvature.before[a, b] = curvature.before[b, a] = dot(prior[a], prior[b])
    _take_parameters_as_known(problem, curvature.after)
    _take_parameters_as_known(problem, curvature.before)
    restore_denormals(problem.blas, mode)


@kernel
def _take_parameters_as_known(problem: Problem, covariance: Matrix) -> None:
    own = problem.curvature.work[0]
    for p in range(problem.plant.nx, problem.plant.ns):
        own[p] = covariance[p, p]
    for p in range(problem.plant.nx, problem.plant.ns):
        if covariance[p, p] > 1e-12 * abs(own[p]):
            for a in range(len(covariance)):
                if a != p:
                    add_scaled(covariance[a], -covariance[a, p] / covariance[p, p], covariance[p])
        clear(covariance[p])


@inline
def _add_readings(problem: Problem, k: int) -> None:
    """Λ ← (I - K c)ᵀ Λ (I - K c) + cᵀc / variance, for each scalar update in reverse."""
    recursion, information = problem.recursion, problem.curvature.information
    pulled = problem.curvature.work[0]
    for slot in range(recursion.update_count[k] - 1, -1, -1):
        row, gain = recursion.update_row[k, slot], recursion.update_gain[k, slot]
        combine_rows(pulled, gain, information)
        weight = dot(gain, pulled) + 1.0 / recursion.update_terms[k, slot, 3]
        for i in range(len(information)):
            add_scaled(information[i], weight * row[i] - pulled[i], row)
            if row[i] != 0.0:
                add_scaled(information[i], -row[i], pulled)


@inline
def _pass_interval(problem: Problem, k: int) -> None:
    """Λ ← Aᵀ (Aᵀ Λ)ᵀ, so that the sparse factor leads both products."""
    curvature, nx, ns = problem.curvature, problem.plant.nx, problem.plant.ns
    back, half, transition = curvature.transposed[0], curvature.work, problem.linear.transition[k]
    transpose(back, transition, nx, ns)
    for a in range(nx, ns):
        back[a, a] = 1.0
    multiply(problem.blas, half, back, curvature.information, ns)
    transpose(curvature.transposed[1], half, ns, ns)
    multiply(problem.blas, curvature.information, back, curvature.transposed[1], ns)
