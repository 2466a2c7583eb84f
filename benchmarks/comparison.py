"""The three problems side by side with acados and do-mpc."""

import subprocess
from collections.abc import Iterator
from typing import Any

import casadi as ca
import matplotlib.figure
import numpy as np

from benchmarks.measure import OUT, Figure, table, timed_run
from benchmarks.peers.environments import run_peer
from benchmarks.problems import CASES, HORIZON, PROBLEMS, WARM_UP, Problem
from mhe_ros import Estimator, Model

US, PEERS, ROUNDS = "mhe_ros", ("acados", "do-mpc"), 2
ALIKE = "mhe_ros, as acados"
AS_ACADOS = {"arrival": "qr", "process_noise": "additive"}
Runs = dict[tuple[str, str, str], dict[str, np.ndarray]]  # by problem, case and estimator


def estimator_of(problem: Problem, **settings: Any) -> Estimator:
    model, names = Model("benchmark"), [f"x{i}" for i in range(problem.nx)]
    x = [model.state(name) for name in names]
    rates = problem.rates(ca.vertcat(*x), model.input("u"), model.parameter("p"))
    for state, rate in zip(x, ca.vertsplit(rates), strict=True):
        model.ode(state, rate)
    for i in problem.measured:
        model.output(f"y{i}", x[i])
    noise = np.append(problem.process_std / problem.period**0.5, 0)
    columns = zip(*problem.prior, noise, problem.lower, problem.upper, strict=True)
    *states, parameter = (
        dict(zip(("initial", "std", "noise", "min", "max"), row, strict=True)) for row in columns
    )
    config = {
        "horizon": HORIZON,
        "period": problem.period,
        "integrator": {"method": "rk4", "substeps": problem.substeps},
        "states": dict(zip(names, states, strict=True)),
        "parameters": {"p": parameter},
        "measurements": {f"y{i}": {"std": problem.sensor_std} for i in problem.measured},
    }
    return Estimator(model, config | settings)


def run_ours(problem: Problem, **settings: Any) -> dict[str, np.ndarray]:
    _, y, u = problem.data()
    return timed_run(estimator_of(problem, **settings), problem.period, y, u[:, None])


def share_with_active_bound(problem: Problem) -> float:
    estimator, (_, y, u), count = estimator_of(problem), problem.data(), 0
    for k, reading in enumerate(y):
        estimator.step(k * problem.period, reading, u[max(k - 1, 0)])
        count += k >= WARM_UP and bool(estimator.diagnostics().active)
    return count / (len(y) - WARM_UP)


def microseconds(run: dict[str, np.ndarray]) -> np.ndarray:
    """Columns for the preparation, the estimation and both, after the warm-up."""
    phases = 1e6 * run["phases"][WARM_UP:]
    return np.column_stack([phases, phases.sum(axis=1)])


def medians(run: dict[str, np.ndarray]) -> np.ndarray:
    return np.median(microseconds(run), axis=0)


def _runs_of(who: str) -> Runs:
    if who == US:
        cases = [(name, case) for name in PROBLEMS for case in CASES]
        runs = {(name, case, US): run_ours(PROBLEMS[name].in_case(case)) for name, case in cases}
        return runs | {(n, "bounds", ALIKE): run_ours(p, **AS_ACADOS) for n, p in PROBLEMS.items()}
    try:
        files = run_peer(who).glob("*.npz")
    except subprocess.CalledProcessError:
        print(f"{who} failed; see its log.")
        return {}
    return {(*file.stem.split(" ", 1), who): dict(np.load(file)) for file in files}


def _collect() -> Runs:
    """A shared machine's speed drifts, so the close rivals take turns and each keeps its best."""
    best: Runs = {}
    for who in (*ROUNDS * (US, "acados"), US, "do-mpc"):
        for key, run in _runs_of(who).items():
            best[key] = min(run, best.get(key, run), key=lambda run: medians(run)[2])
    return best


def _rows(runs: Runs) -> Iterator[list[Any]]:
    for name, problem in PROBLEMS.items():
        truth = problem.data().truth
        for case, who in ((case, who) for case in CASES for who in (US, ALIKE, *PEERS)):
            if run := runs.get((name, case, who)):
                errors = (run["states"] - truth[: len(run["states"])])[WARM_UP:]
                whole, rmse = microseconds(run)[:, 2], np.sqrt(np.mean(errors**2))
                times = *medians(run), np.percentile(whole, 99), whole.max()
                yield [name, case, who, *times, rmse if rmse < 1 else "diverged"]


def _plot(runs: Runs) -> None:
    figure = matplotlib.figure.Figure(figsize=(8, 3.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True, sharex=True)
    for axes, column, title in zip(
        panels, (1, 2), ("After the reading", "Whole sample"), strict=True
    ):
        for place, who in enumerate((US, *PEERS)):
            names = [name for name in PROBLEMS if (name, "bounds", who) in runs]
            times = [medians(runs[name, "bounds", who])[column] for name in names]
            bars = axes.barh(np.arange(len(names)) + 0.28 * (place - 1), times, 0.26, label=who)
            axes.bar_label(bars, [f"{t:,.{int(t < 10)}f}" for t in times], padding=2, fontsize=8)
        axes.set(xscale="log", xlim=(1, 1e6), title=title, xlabel="median µs")
    panels[0].set_yticks(range(len(PROBLEMS)), PROBLEMS)
    panels[0].invert_yaxis()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(OUT / "speed.png", dpi=110)


def figures() -> Iterator[Figure]:
    runs = _collect()
    header = ["Problem", "Case", "Estimator", "Preparation", "Estimation", "Whole", "99 %", "Most"]
    times = table([*header, "RMSE"], _rows(runs))
    print(f"Times are in µs.\n\n{times}")
    (OUT / "times.md").write_text(times)
    _plot(runs)

    def ratio(name: str, case: str, peer: str, column: int, we: str = US) -> float:
        theirs = runs.get((name, case, peer))
        return medians(runs[name, case, we])[column] / medians(theirs)[column] if theirs else np.nan

    for name, problem in PROBLEMS.items():
        yield Figure(f"{name}: estimation / acados", ratio(name, "bounds", "acados", 1), most=0.04)
        yield Figure(f"{name}: whole / acados", ratio(name, "bounds", "acados", 2), most=0.25)
        alike = ratio(name, "bounds", "acados", 2, ALIKE)
        yield Figure(f"{name}: whole / acados, on its problem", alike, most=0.12)
        yield Figure(f"{name}: do-mpc / whole", 1 / ratio(name, "bounds", "do-mpc", 2), least=100)
        share = share_with_active_bound(problem.in_case("active"))
        yield Figure(f"{name}, active: share of samples with an active bound", share, least=0.4)
        yield Figure(f"{name}, active: whole / acados", ratio(name, "active", "acados", 2), most=1)
