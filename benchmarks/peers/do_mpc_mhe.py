"""MHE with do-mpc: IPOPT to convergence, timed around `make_step`. Its arrival weight is fixed."""

import time
from typing import Any

import do_mpc
import numpy as np

from benchmarks.problems import HORIZON, PROBLEMS, Problem

SAMPLES = 160


def build(problem: Problem) -> Any:
    model, (mean, std) = do_mpc.model.Model("discrete"), problem.prior
    x = model.set_variable("_x", "x", (problem.nx, 1))
    u, p = model.set_variable("_u", "u"), model.set_variable("_p", "p")
    model.set_meas("y", x[problem.measured], meas_noise=True)
    model.set_meas("input", u, meas_noise=False)
    model.set_rhs("x", problem.step(x, u, p), process_noise=True)
    model.setup()
    mhe = do_mpc.estimator.MHE(model, ["p"])
    mhe.settings.n_horizon, mhe.settings.t_step = HORIZON, problem.period
    mhe.settings.meas_from_data, mhe.settings.store_full_solution = True, False
    mhe.settings.supress_ipopt_output()
    mhe.set_default_objective(
        P_x=np.diag(std[:-1] ** -2.0),
        P_v=np.eye(len(problem.measured)) / problem.sensor_std**2,
        P_p=np.diag(std[-1:] ** -2.0),
        P_w=np.diag(problem.process_std**-2.0),
    )
    for side, bounds in (("lower", problem.lower), ("upper", problem.upper)):
        mhe.bounds[side, "_x", "x"], mhe.bounds[side, "_p_est", "p"] = bounds[:-1], bounds[-1]
    mhe.setup()
    mhe.x0, mhe.p_est0, mhe.u0 = mean[:-1], mean[-1:], problem.data().inputs[:1]
    mhe.set_initial_guess()
    return mhe


def run(problem: Problem) -> dict[str, np.ndarray]:
    mhe, (_, y, u) = build(problem), problem.data()
    states, phases = np.full((SAMPLES, problem.nx), np.nan), np.zeros((SAMPLES, 2))
    for k in range(1, SAMPLES):
        sample, started = np.append(y[k], u[k - 1])[:, None], time.perf_counter()
        estimate = mhe.make_step(sample)
        phases[k, 1], states[k] = time.perf_counter() - started, estimate.ravel()
    return {"states": states, "phases": phases}


if __name__ == "__main__":
    for name, problem in PROBLEMS.items():
        np.savez(f"{name} bounds.npz", **run(problem))
