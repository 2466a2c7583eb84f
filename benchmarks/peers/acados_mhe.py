"""MHE with acados: SQP_RTI and HPIPM, timed by its own `time_tot`.

The window and the arrival cost are kept in Python, and that time is not counted. This version
reads the references in its preparation phase, so it gets each reading before that phase.
"""

import importlib.util
import os
import sys
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
from scipy.linalg import block_diag

from benchmarks.problems import HORIZON, PROBLEMS, Problem


def _point_to_the_wheel() -> None:
    """The loader reads LD_LIBRARY_PATH only when a process starts."""
    spec = importlib.util.find_spec("acados")
    assert spec and spec.origin
    package = Path(spec.origin).parent
    if os.environ.get("ACADOS_SOURCE_DIR") != str(package / "install"):
        os.environ["ACADOS_SOURCE_DIR"] = str(package / "install")
        os.environ["TERA_PATH"] = str(package / "install/bin/t_renderer")
        os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = str(package / "acados_template")
        os.environ["LD_LIBRARY_PATH"] = str(package / "install/lib")
        os.execv(sys.executable, sys.orig_argv)
    sys.path.append(str(package))


def build(problem: Problem, name: str) -> tuple[Any, ca.Function]:
    """The solver, whose states end with the parameter and whose controls are the process noise."""
    from acados_template import AcadosOcp, AcadosOcpSolver

    nx, ns, ny = problem.nx, problem.nx + 1, len(problem.measured)
    s, w, u = ca.SX.sym("s", ns), ca.SX.sym("w", nx), ca.SX.sym("u")
    following = ca.vertcat(problem.step(s[:nx], u, s[nx]), s[nx])
    ocp = AcadosOcp()
    ocp.model.name, ocp.model.x, ocp.model.u, ocp.model.p = name, s, w, u
    ocp.model.disc_dyn_expr = following + ca.vertcat(w, 0)
    ocp.dims.N, ocp.parameter_values, ocp.code_export_directory = HORIZON, np.zeros(1), name

    # A stage's residuals are the readings, the noise, and at the first stage the state itself.
    on_state = np.vstack([np.eye(ns)[problem.measured], np.zeros((nx, ns)), np.eye(ns)])
    on_noise = np.eye(ny + nx + ns, nx, -ny)
    stds = np.concatenate([np.full(ny, problem.sensor_std), problem.process_std, problem.prior[1]])
    for suffix, rows in (("_0", ny + nx + ns), ("", ny + nx), ("_e", ny)):
        terms = {"cost_type": "LINEAR_LS", "Vx": on_state[:rows], "yref": np.zeros(rows)}
        terms |= {"W": np.diag(stds[:rows] ** -2.0)} | (
            {"Vu": on_noise[:rows]} if rows > ny else {}
        )
        for key, value in terms.items():
            setattr(ocp.cost, key + suffix, value)
        if np.isfinite(problem.lower).all():
            bounds = {"idxbx": np.arange(ns), "lbx": problem.lower, "ubx": problem.upper}
            for key, value in bounds.items():
                setattr(ocp.constraints, key + suffix, value)
    options = ocp.solver_options
    options.nlp_solver_type, options.qp_solver = "SQP_RTI", "PARTIAL_CONDENSING_HPIPM"
    options.integrator_type, options.hessian_approx = "DISCRETE", "GAUSS_NEWTON"
    options.tf = HORIZON  # acados weighs each stage by its length.
    solver = AcadosOcpSolver(ocp, json_file=f"{name}.json")
    return solver, ca.Function("linear", [s, u], [following, ca.jacobian(following, s)])


def run(problem: Problem, solver: Any, linear: ca.Function) -> dict[str, np.ndarray]:
    _, y, u = problem.data()
    nx, reads = problem.nx, np.eye(problem.nx + 1)[problem.measured]
    sensor, process = problem.sensor_std**2 * np.eye(len(reads)), np.diag(problem.process_std**2)
    mean, covariance = problem.prior[0], np.diag(problem.prior[1] ** 2)
    nodes, shocks = [mean], [np.zeros(nx)] * HORIZON
    for k in range(HORIZON):
        nodes.append(linear(nodes[-1], u[k])[0].full().ravel())
    states, phases = np.full((len(y), nx), np.nan), np.full((len(y), 2), np.nan)
    for first in range(len(y) - HORIZON):
        for k, node in enumerate(nodes):
            solver.set(k, "x", node)
            reference = [y[first + k], *[np.zeros(nx)] * (k < HORIZON), *[mean] * (k == 0)]
            solver.set(k, "yref", np.concatenate(reference))
            solver.set(k, "p", u[first + k : first + k + 1])
            if k < HORIZON:
                solver.set(k, "u", shocks[k])
            if np.isfinite(problem.upper).all():
                solver.set(k, "ubx", problem.upper)
        solver.cost_set(0, "W", np.linalg.inv(block_diag(sensor, process, covariance)), api="new")
        for phase in (1, 2):
            solver.options_set("rti_phase", phase)
            if status := solver.solve():
                print(f"acados has the status {status} at sample {first + HORIZON}")
            phases[first + HORIZON, phase - 1] = np.sum(solver.get_stats("time_tot"))
        nodes = [solver.get(k, "x") for k in range(HORIZON + 1)]
        shocks = [solver.get(k, "u") for k in range(1, HORIZON)] + [np.zeros(nx)]
        states[first + HORIZON] = nodes[-1][:nx]

        # Kühl's update of the arrival cost, in covariance form.
        value, slope = (part.full() for part in linear(nodes[0], u[first]))
        gain = covariance @ reads.T @ np.linalg.inv(reads @ covariance @ reads.T + sensor)
        mean = value.ravel() + slope @ (mean + gain @ (y[first] - reads @ mean) - nodes[0])
        covariance = slope @ (covariance - gain @ reads @ covariance) @ slope.T
        covariance = (covariance + covariance.T) / 2 + block_diag(process, 0)
        nodes = [*nodes[1:], linear(nodes[-1], u[first + HORIZON])[0].full().ravel()]
    return {"states": states, "phases": phases}


if __name__ == "__main__":
    _point_to_the_wheel()
    for name, problem in PROBLEMS.items():
        bounded = build(problem, name)
        for case in ("bounds", "active"):
            np.savez(f"{name} {case}.npz", **run(problem.in_case(case), *bounded))
        free = problem.in_case("no bounds")
        np.savez(f"{name} no bounds.npz", **run(free, *build(free, f"{name}_free")))
