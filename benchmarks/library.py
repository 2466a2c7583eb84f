"""How the library's time and memory grow, and how long it takes to start."""

import itertools
import tempfile
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.comparison import estimator_of, medians, run_ours
from benchmarks.measure import Figure, resident_megabytes, run_python, timed_run
from benchmarks.problems import PROBLEMS
from mhe_ros import Estimator, Model
from mhe_ros.config.parse import load_config
from mhe_ros.estimator.estimator import inside_of
from mhe_ros.methods.optimisers.interior_point import InteriorPoint
from mhe_ros.simulation.simulator import Scenario, simulate


def horizons() -> Iterator[Figure]:
    for name, problem in PROBLEMS.items():
        short, long = (medians(run_ours(problem, horizon=n))[2] for n in (20, 200))
        yield Figure(f"{name}: horizon 200 / horizon 20", long / short, most=12)


def dae_column() -> Iterator[Figure]:
    config = load_config("column")
    _, u, y, _ = map(np.array, zip(*simulate(config, Scenario(samples=400)), strict=True))
    run = timed_run(Estimator.from_file("column"), config.period, y, u)
    yield Figure("DAE column: ms per sample", medians(run)[2] / 1e3, most=20)


def _rod(states: int) -> Estimator:
    """A heated rod that radiates, with a thermometer on every fifth piece."""
    model = Model("rod")
    x = [model.input("heat"), *(model.state(f"x{i}") for i in range(states)), 0]
    for i in range(states):
        model.ode(x[i + 1], x[i] - 2 * x[i + 1] + x[i + 2] - 0.1 * x[i + 1] ** 4)
    for i in range(0, states, 5):
        model.output(f"y{i}", x[i + 1])
    config = {
        "period": 0.1,
        "states": {f"x{i}": {"initial": 0, "std": 1, "noise": 0.1} for i in range(states)},
        "measurements": {f"y{i}": {"std": 0.1} for i in range(0, states, 5)},
    }
    return Estimator(model, config)


def model_sizes() -> Iterator[Figure]:
    times = []
    for states in (30, 300):
        y = np.random.default_rng(0).normal(0, 0.1, (130, states // 5))
        times.append(medians(timed_run(_rod(states), 0.1, y, np.zeros((130, 1))))[2] / 1e3)
        yield Figure(f"rod of {states} states: ms per sample", times[-1])
    yield Figure("300 states / 30 states; dense algebra is cubic", times[1] / times[0], most=1000)


def memory() -> Iterator[Figure]:
    problem, sizes = PROBLEMS["reactor"], []
    estimator, (_, y, u) = estimator_of(problem), problem.data()
    for k, (reading, acted) in zip(
        range(10**6), itertools.cycle(zip(y, np.roll(u, 1), strict=True))
    ):
        estimator.step(float(k), reading, acted)
        if k % 10_000 == 9_999:
            sizes.append(resident_megabytes())
    yield Figure("a million samples: most MB", max(sizes), most=400)
    yield Figure("a million samples: MB more than after 10,000", sizes[-1] - sizes[0], most=2)


def starts() -> Iterator[Figure]:
    """From the start of Python to the second estimate. An empty cache lacks the kernels too."""
    for name in ("cstr", "column"):
        script = f"import mhe_ros; e = mhe_ros.Estimator.from_file('{name}')\n"
        script += "e.step(0, None); e.step(1, None)"
        with tempfile.TemporaryDirectory() as cache:
            first, later = (run_python("-c", script, MHE_ROS_CACHE=cache).seconds for _ in range(2))
        yield Figure(f"{name}: first start with an empty cache, s", first, most=45)
        yield Figure(f"{name}: later start, s", later, most=4)


def against_ipopt() -> Iterator[Figure]:
    """IPOPT gets the same window, and starts from the result of the real-time step."""
    for name in ("reactor", "cartpole"):
        problem, solves = PROBLEMS[name], []
        estimator, (_, y, u) = estimator_of(problem), problem.data(200)
        inside = inside_of(estimator)
        ipopt = InteriorPoint(inside.solver, inside.config)
        for k, (reading, acted) in enumerate(zip(y, np.roll(u, 1), strict=True)):
            estimator.step(k * problem.period, reading, acted)
            if k >= 100:
                inside.settle()
                started = time.perf_counter()
                assert ipopt.solve()
                solves.append(1e6 * (time.perf_counter() - started))
        update = medians(run_ours(problem, method="one_step_ahead"))[1]
        yield Figure(f"{name}: estimation phase of one_step_ahead, µs", update)
        yield Figure(f"{name}: IPOPT's solve / that", np.median(solves) / update, least=20)


def figures() -> Iterator[Figure]:
    for measure in (memory, horizons, dae_column, against_ipopt, starts, model_sizes):
        yield from measure()
