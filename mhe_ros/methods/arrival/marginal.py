"""The default arrival cost. `solver.marginal` and `solver.excitation` have the mathematics."""

import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.declaration.curvature import curved_directions
from mhe_ros.methods.arrival.qr import QrUpdate
from mhe_ros.methods.optimisers.gauge import gauge_of
from mhe_ros.solver.solver import Solver


class MarginalUpdate(QrUpdate):
    """The QR update, moved to the marginal posterior, and with parameters held while nothing
    excites them. The correction needs the pass, so it acts from the next one on."""

    def __init__(self, solver: Solver, config: Config) -> None:
        super().__init__(solver, config)
        directions = curved_directions(config.model, config.fixed, config.measured)
        self.problem.curvature.directions = np.array(directions, int)
        self.problem.curvature.is_direction[directions] = 1.0
        self._marginalise = solver.marginalise if directions else None
        self.gauge = gauge_of(solver, config) if directions else None

    def correct(self) -> bool:
        return self._marginalise() if self._marginalise else False
