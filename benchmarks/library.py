"""How the library's time and memory grow, and how long it takes to start."""

import itertools
import tempfile
import time
import timeit
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.linalg import blas, lapack
from threadpoolctl import threadpool_limits

from benchmarks.comparison import estimator_of, medians, run_ours
from benchmarks.measure import Figure, resident_megabytes, run_python, timed_run
from benchmarks.problems import HORIZON, PROBLEMS
from mhe_ros import Estimator, Model
from mhe_ros.estimator.estimator import inside_of
from mhe_ros.methods.optimisers.interior_point import InteriorPoint


def horizons() -> Iterator[Figure]:
    for name, problem in PROBLEMS.items():
        short, long = (medians(run_ours(problem, horizon=n))[2] for n in (20, 200))
        yield Figure(f"{name}: horizon 200 / horizon 20", long / short, most=12)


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


def _lapack_stage(size: int) -> float:
    """Seconds for one dtrmm and one dtpqrt of that size, at LAPACK's best block."""
    dense = np.asfortranarray(np.random.default_rng(0).normal(size=(size, size)))
    triangle = np.asfortranarray(np.triu(dense))

    def stage(block: int) -> None:
        lapack.dtpqrt(0, block, triangle, blas.dtrmm(1.0, triangle, dense), overwrite_b=True)

    with threadpool_limits(1):
        times = [timeit.repeat(partial(stage, b), number=1, repeat=20) for b in (8, 16, 32)]
    return np.median(times, axis=1).min()


def model_sizes() -> Iterator[Figure]:
    for states in (30, 300):
        estimator, y = _rod(states), np.random.default_rng(0).normal(0, 0.1, (45, states // 5))
        before, run = _lapack_stage(300), timed_run(estimator, 0.1, y, np.zeros((len(y), 1)))
        seconds = np.median(run["phases"][25:].sum(axis=1))
        yield Figure(f"rod of {states} states: ms per sample", 1e3 * seconds)
    stages = HORIZON * (before + _lapack_stage(300)) / 2
    yield Figure("that / dtrmm and dtpqrt for each stage", seconds / stages, most=2)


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
    """From the start of Python to the second estimate."""
    with tempfile.TemporaryDirectory() as cache:
        build = run_python("-m", "mhe_ros", "compile", MHE_ROS_CACHE=cache)
        yield Figure("`mhe-ros compile` with an empty cache, s", build.seconds)
        for name in ("cstr", "column", "inertial"):
            script = f"import mhe_ros; e = mhe_ros.Estimator.from_file('{name}')\n"
            script += "e.step(0, None); e.step(1, None)"
            first, later = (run_python("-c", script, MHE_ROS_CACHE=cache).seconds for _ in range(2))
            yield Figure(f"{name}: first start after that, s", first, most=10)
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
    for measure in (memory, horizons, against_ipopt, starts, model_sizes):
        yield from measure()
