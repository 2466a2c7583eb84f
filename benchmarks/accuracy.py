"""Whether estimates are right, bands honest and statuses true."""

from collections.abc import Iterator

import numpy as np

from benchmarks import recordings
from benchmarks.measure import Figure
from benchmarks.posteriors import PROBLEMS, shifted_sensor, std_error

RUNS, SAMPLES = 200, 1000
OTHERS = {"`ekf`": {"method": "ekf"}, "`qr`": {"arrival": "qr"}}


def _parameters() -> Iterator[Figure]:
    for name, problem in PROBLEMS.items():
        runs = problem.simulate(RUNS, SAMPLES)
        exact = np.linalg.norm(problem.exact(runs)[0] - problem.truth)
        yield Figure(f"{name}: RMSE of the exact posterior", exact / RUNS**0.5)
        for label, settings in {"default": {}, **OTHERS}.items():
            values, stds, fine = problem.estimates(runs, **settings)
            errors, is_default = np.abs(values - problem.truth), not settings
            ratio, inside = np.linalg.norm(errors) / exact, 100 * np.mean(errors < 1.96 * stds)
            what = f"{name}, {label}"
            yield Figure(f"{what}: RMSE against that", ratio, most=1.2 if is_default else np.inf)
            yield Figure(f"{what}: truth in the band, %", inside, 88 if is_default else -np.inf)
            if is_default:
                yield Figure(f"{what}: `ok`, %", 100 * fine, least=99.8)


def _shifts() -> Iterator[Figure]:
    runs = [shifted_sensor(noise, seed) for noise in (0.01, 1, 100) for seed in range(30)]
    is_named = np.array([["y2" in status for status in run] for run in runs])
    delays = is_named[:, 200:700].argmax(axis=1)
    lapses = sum(
        np.count_nonzero(~row[200 + d : 700]) for row, d in zip(is_named, delays, strict=True)
    )
    yield Figure(
        "A sensor shifts by 4 std: most samples until it is named", delays.max() + 1, most=50
    )
    yield Figure("Later samples of the shift on which it is not", lapses, 0, 0)


def figures() -> Iterator[Figure]:
    yield from _parameters()
    for interval in (0.1, 0.5, 1, 2, 4):
        what = f"Largest error of a std at {interval} time constants, %"
        yield Figure(what, 100 * std_error(interval), most=3)
    yield from _shifts()
    yield from recordings.figures()
