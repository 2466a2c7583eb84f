"""Which class carries out which `method`."""

from mhe_ros.config.records import Config
from mhe_ros.estimators.converged import Converged
from mhe_ros.estimators.ekf import ExtendedKalmanFilter
from mhe_ros.estimators.rti import RealTimeIteration
from mhe_ros.solver.solver import Solver

_METHODS = {"rti": RealTimeIteration, "converged": Converged, "ekf": ExtendedKalmanFilter}


def method_of(solver: Solver, config: Config) -> RealTimeIteration:
    return _METHODS[config.method.name](solver, config)
