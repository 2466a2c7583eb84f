"""Holding a parameter: to the window it is a constant, while its prior stays what it was."""

from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.solver.records import Problem


@kernel
def choose_held(problem: Problem) -> bool:
    """Hold those whose excitation is too low. Returns whether that changed anything."""
    excitation, has_changed = problem.excitation, False
    excitation.held_count = 0
    for i in range(problem.plant.nx, problem.plant.ns):
        is_held = 1 if excitation.level[i] < 1.0 else 0
        has_changed |= is_held != excitation.is_held[i]
        excitation.is_held[i] = is_held
        excitation.held_count += is_held
    return has_changed


@inline
def holds_at(problem: Problem, k: int) -> bool:
    """For node k, and the interval that leads to it."""
    return problem.excitation.held_count > 0 and k < problem.excitation.held_nodes


@kernel
def load_held(problem: Problem) -> None:
    domain = problem.limits.domain
    for i in range(problem.plant.nx, problem.plant.ns):
        if problem.excitation.is_held[i]:
            mean = problem.window.arrival_mean[i]
            problem.plant.argument[i] = min(max(mean, domain[i, 0]), domain[i, 1])


@kernel
def set_interval_aside(problem: Problem, k: int) -> None:
    transition, nx = problem.linear.transition[k], problem.plant.nx
    for p in range(nx, problem.plant.ns):
        if problem.excitation.is_held[p]:
            for i in range(nx):
                problem.excitation.set_aside[k, p - nx, i], transition[i, p] = transition[i, p], 0.0


@kernel
def set_node_aside(problem: Problem, k: int) -> None:
    jacobian, nx = problem.linear.jacobian[k], problem.plant.nx
    for p in range(nx, problem.plant.ns):
        if problem.excitation.is_held[p]:
            for j in range(len(jacobian)):
                if j < len(problem.noise.gate):
                    problem.excitation.set_aside[k, p - nx, nx + j] = jacobian[j, p]
                jacobian[j, p] = 0.0
