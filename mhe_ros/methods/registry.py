"""From the configured names to the classes of `config.catalogue`."""

import pkgutil

from mhe_ros.config.catalogue import ARRIVALS
from mhe_ros.config.records import Config
from mhe_ros.methods.rti import RealTimeIteration
from mhe_ros.solver.solver import Solver


def method_of(solver: Solver, config: Config) -> RealTimeIteration:
    method = config.method
    arrival = ARRIVALS[method.arrival if method.kind.is_moving else "qr"].implementation
    chosen = method.kind.implementation if method.objective == "sum" else "worst_stage:WorstStage"
    method_class, arrival_class = (
        pkgutil.resolve_name(f"mhe_ros.methods.{name}") for name in (chosen, arrival)
    )
    return method_class(solver, config, arrival_class(solver, config))
