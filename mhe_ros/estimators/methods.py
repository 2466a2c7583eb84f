"""Which class carries out which `method`."""

from mhe_ros.config.records import Config
from mhe_ros.estimators.converged import Converged
from mhe_ros.estimators.ekf import ExtendedKalmanFilter
from mhe_ros.estimators.rti import RealTimeIteration
from mhe_ros.estimators.worst_stage import WorstStage
from mhe_ros.solver.solver import Solver

# Full information is the converged method with a window that never moves.
_METHODS = {
    "rti": RealTimeIteration,
    "converged": Converged,
    "full_information": Converged,
    "ekf": ExtendedKalmanFilter,
}


def method_of(solver: Solver, config: Config) -> RealTimeIteration:
    if config.method.objective != "sum":
        return WorstStage(solver, config)
    if config.method.name == "one_step_ahead":
        from mhe_ros.estimators.one_step_ahead import OneStepAhead  # SciPy is slow to import.

        return OneStepAhead(solver, config)
    return _METHODS[config.method.name](solver, config)
