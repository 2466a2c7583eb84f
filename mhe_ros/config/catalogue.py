"""The methods and arrival costs that a configuration can name. A new one is registered here.

Each is given by its class within `mhe_ros.methods`, which is imported only when it is chosen.
"""

from typing import NamedTuple


class MethodKind(NamedTuple):
    implementation: str
    keys: tuple[str, ...] = ()  # the top-level keys that it takes, of those that not all do
    is_moving: bool = True  # whether it has a window that moves, and so an arrival cost
    takes_any_objective: bool = False
    needs_finite_weights: bool = False


class ArrivalKind(NamedTuple):
    implementation: str
    needs_finite_weights: bool = False


_ITERATING = ("starts", "tolerance", "max_iterations", "time_limit")

METHODS = {
    "rti": MethodKind("rti:RealTimeIteration", ("starts",)),
    "converged": MethodKind("converged:Converged", _ITERATING, takes_any_objective=True),
    "one_step_ahead": MethodKind(
        "one_step_ahead:OneStepAhead",
        (*_ITERATING, "prior_update", "nu"),
        needs_finite_weights=True,
    ),
    "full_information": MethodKind(
        "converged:Converged",
        (*_ITERATING, "max_samples"),
        is_moving=False,
        takes_any_objective=True,
    ),
    "ekf": MethodKind("ekf:ExtendedKalmanFilter", is_moving=False),
}

ARRIVALS = {
    "marginal": ArrivalKind("arrival.marginal:MarginalUpdate"),
    "qr": ArrivalKind("arrival.qr:QrUpdate"),
    "filter": ArrivalKind("arrival.rao_filter:FilterUpdate"),
    "smoothing": ArrivalKind("arrival.rao_smoothing:SmoothingUpdate", needs_finite_weights=True),
    "steady_state": ArrivalKind(
        "arrival.steady_state:SteadyStateUpdate", needs_finite_weights=True
    ),
    "fixed": ArrivalKind("arrival.fixed:FixedWeight"),
    "propagated": ArrivalKind("arrival.fixed:PropagatedMean"),
}
