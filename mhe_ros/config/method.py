"""The choice of estimator, and the combinations that make sense."""

import logging
import math

from mhe_ros.config.records import Method
from mhe_ros.config.section import Section

logger = logging.getLogger("mhe_ros")

METHODS = ("rti", "converged", "ekf")
ARRIVALS = ("qr",)
LONGEST_HORIZON = 10_000
_ITERATING = ("converged",)


def parse_method(top: Section) -> Method:
    name = top.choice("method", METHODS, "rti")
    for key in ("tolerance", "max_iterations", "time_limit"):
        if top.has(key) and name not in _ITERATING:
            top.fault(key, f"`method: {name}` does not iterate; use `method: converged`")
    horizon = top.integer("horizon", 20, 1, LONGEST_HORIZON)
    if name == "ekf":
        horizon = 0
        if top.has("horizon"):
            logger.info("%s: `method: ekf` keeps no window, so `horizon` has no effect.", top.origin)
        if top.has("starts"):
            top.fault("starts", "`method: ekf` has no window to search")
    return Method(
        name=name,
        arrival=top.choice("arrival", ARRIVALS, "qr"),
        horizon=horizon,
        starts=top.integer("starts", 8, 1, 1000),
        tolerance=top.number("tolerance", 1e-7, positive=True),
        max_iterations=top.integer("max_iterations", 100, 1, 100_000),
        time_limit=top.number("time_limit", math.inf, positive=True, infinite=True),
    )
