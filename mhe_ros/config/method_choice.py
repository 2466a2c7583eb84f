"""The choice of estimator, and the combinations that make sense."""

import logging
import math

from mhe_ros.config.catalogue import ARRIVALS, METHODS
from mhe_ros.config.records import Config, Method
from mhe_ros.document.section import Section

logger = logging.getLogger("mhe_ros")

OBJECTIVES = ("sum", "mix", "max")
LONGEST_HORIZON = 10_000
# The exact Hessian is dense in (horizon + 1) · (states + parameters + disturbances).
MOST_HESSIAN_ROWS = 3000
# Among more states, a few draws find no other minimum, and would hold up the start for minutes.
_MOST_SEARCHED = 50

# What a method lacks if it does not take the key.
_LACKS = {
    **dict.fromkeys(("tolerance", "max_iterations", "time_limit"), "does not iterate"),
    "starts": "has no window to search",
    **dict.fromkeys(("prior_update", "nu"), "makes no sensitivity update"),
    "max_samples": "has no limit on the number of samples",
}


def parse_method(top: Section, states: int) -> Method:
    name = top.choice("method", list(METHODS), "rti")
    kind = METHODS[name]
    for key, lack in _LACKS.items():
        if top.has(key) and key not in kind.keys:
            users = [other for other, its in METHODS.items() if key in its.keys]
            top.fault(key, f"`method: {name}` {lack}; this key is for {', '.join(users)}")
    arrival = top.choice("arrival", list(ARRIVALS), "marginal")
    horizon = top.integer("horizon", 20, 1, LONGEST_HORIZON)
    if not kind.is_moving:
        if arrival not in ("marginal", "qr"):
            top.fault("arrival", f"`method: {name}` has no moving window, and so no arrival cost")
        if top.has("horizon"):  # No fault: changing `method` alone must be enough to compare.
            logger.info("%s: `horizon` has no effect with `method: %s`.", top.origin, name)
        keeps_all = "max_samples" in kind.keys
        horizon = top.integer("max_samples", 1000, 2, LONGEST_HORIZON) - 1 if keeps_all else 0
    objective = top.choice("objective", OBJECTIVES, "sum")
    if objective != "sum" and not kind.takes_any_objective:
        top.fault(
            "objective",
            f"`{objective}` is not least squares, which `method: {name}` needs; use "
            "full_information, or converged for a moving window",
        )
    if top.has("delta") and objective != "mix":
        top.fault("delta", "weighs the largest stage cost in `objective: mix` only")
    # The correction of `smoothing` assumes an estimate that has seen every reading of the window.
    prior_update = "updated" if arrival == "smoothing" else "optimal"
    if top.choice("prior_update", ("optimal", "updated"), prior_update) != prior_update:
        if arrival == "smoothing":
            top.fault("prior_update", "`arrival: smoothing` needs the `updated` estimate")
        prior_update = "updated"
    return Method(
        name=name,
        arrival=arrival,
        horizon=horizon,
        starts=top.integer("starts", 8 if states <= _MOST_SEARCHED else 1, 1, 1000),
        tolerance=top.number("tolerance", 1e-7, positive=True),
        max_iterations=top.integer("max_iterations", 100, 1, 100_000),
        time_limit=top.number("time_limit", math.inf, positive=True, infinite=True),
        objective=objective,
        delta=top.number("delta", 1.0, least=0),
        prior_update=prior_update,
        nu=top.number("nu", math.inf, positive=True, infinite=True),
        # Whoever names a paper's arrival cost gets that paper's numbers.
        safeguards=top.switch("safeguards", arrival == "marginal"),
    )


def conflict_of(config: Config) -> tuple[str, str] | None:
    """The key at fault and the reason, if the method cannot work with the model's settings."""
    method = config.method
    exact = [m.name for m in config.measurements if m.std == 0]
    for key, value, fails in (
        ("arrival", method.arrival, ARRIVALS[method.arrival].needs_finite_weights),
        ("method", method.name, method.kind.needs_finite_weights),
        ("objective", method.objective, method.objective != "sum"),
    ):
        if fails and exact:
            return key, f"`{value}` needs a finite weight on every sensor; '{exact[0]}' has std 0"
    constant = [p.name for p in config.parameters if p.noise == 0]
    if method.arrival == "steady_state" and constant:
        return "arrival", (
            f"the steady-state variance of '{constant[0]}' is zero, so it would never be "
            "estimated; give it a `noise`, or use another arrival cost"
        )
    if method.arrival == "smoothing" and method.objective != "sum":
        return "arrival", "`smoothing` corrects a sum of squares, and needs `objective: sum`"
    rows = (method.horizon + 1) * (len(config.estimated) + len(config.disturbances))
    if method.name == "one_step_ahead" and rows > MOST_HESSIAN_ROWS:
        return "horizon", (
            f"the exact Hessian of `one_step_ahead` would have {rows} rows, and "
            f"{MOST_HESSIAN_ROWS} are the most; shorten the horizon, or use `method: rti`"
        )
    return None
