"""The QR update of Kühl et al., which every other arrival cost builds on."""

from mhe_ros.config.records import Config
from mhe_ros.methods.optimisers.gauge import Gauge
from mhe_ros.solver.solver import Solver


class QrUpdate:
    """Kühl et al.: fold node 0's prior, readings and noise, linearised at the smoothed estimate."""

    def __init__(self, solver: Solver, config: Config) -> None:
        self.solver, self.problem = solver, solver.problem
        self.nx, self.ns = len(config.states), len(config.estimated)
        self.gauge: Gauge | None = None

    def update(self) -> None:
        self.solver.filter_nodes(0, 1)
        self.solver.keep_as_arrival(1)

    def correct(self) -> bool:
        """Called when the recursion has passed the window. True asks for another pass."""
        return False

    def note_late_readings(self, node: int) -> None:
        """Called when the recursion has passed the window again, with more readings at `node`."""
