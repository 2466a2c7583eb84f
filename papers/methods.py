"""Every method and arrival cost on the same data, for the choice between them."""

from typing import Any

import numpy as np

from benchmarks.comparison import estimator_of, medians
from benchmarks.measure import table, timed_run
from benchmarks.problems import PROBLEMS, WARM_UP
from papers import ji, rao
from papers.common import Study

HORIZON, SAMPLES = 10, 300
CHOICES: list[dict[str, Any]] = [
    {"method": "rti"},
    *(
        {"arrival": name}
        for name in ("qr", "filter", "smoothing", "steady_state", "fixed", "propagated")
    ),
    *({"method": name} for name in ("converged", "one_step_ahead", "full_information", "ekf")),
    *({"method": "converged", "objective": name} for name in ("mix", "max")),
]


def row_of(choice: dict[str, Any], runs: int = 30) -> list[Any]:
    problem, settings = PROBLEMS["cartpole"], choice | {"horizon": HORIZON}
    truth, y, u = problem.data(SAMPLES)
    initial, std = (values[-1] for values in problem.prior)
    drifting = {"initial": initial, "std": std, "noise": std / 100}  # as `steady_state` needs
    estimator = estimator_of(problem, parameters={"p": drifting}, **settings)
    run = timed_run(estimator, problem.period, y, u[:, None])
    return [
        ", ".join(f"`{key}: {value}`" for key, value in choice.items()),
        *medians(run)[1:],
        np.sqrt(np.mean((run["states"] - truth)[WARM_UP:] ** 2)),
        ji.outcome_of(ji.reactor_estimator(**settings), runs).squared_errors.mean(),
        rao.one_sided_rmse(rao.one_sided_estimator(**settings), runs // 6),
    ]


def study() -> Study:
    header = ["Choice", "Estimation, µs", "Sample, µs", "Cart-pole", "Poor prior", "One-sided"]
    return Study([table(header, map(row_of, CHOICES))])
