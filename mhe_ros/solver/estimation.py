"""The whole estimation phase of the real-time iteration, as one call from Python."""

from mhe_ros.jit.kernel import kernel
from mhe_ros.solver.quadratic_program import solve_qp
from mhe_ros.solver.readings import take_readings
from mhe_ros.solver.records import NEEDS_ROOM, NOT_FINITE, QP_FAILED, Problem
from mhe_ros.solver.recursion import measurement_update
from mhe_ros.solver.residual_watch import watch_sensors
from mhe_ros.solver.window import accept_sample, take_step


@kernel
def estimate_sample(problem: Problem) -> int:
    """Returns flags. With NEEDS_ROOM, the readings are in and the program is still to be solved."""
    flags = take_readings(problem, problem.window.size)
    measurement_update(problem, problem.window.size)
    flags |= solve_qp(problem)
    if flags & (NEEDS_ROOM | NOT_FINITE | QP_FAILED):
        return flags
    accept_sample(problem)
    take_step(problem)
    return flags | watch_sensors(problem)
