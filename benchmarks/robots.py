"""`attitude` beside VQF, `inertial` beside GTSAM's iSAM2, and the robots' nodes."""

import gc
import importlib.util
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from benchmarks import drive, motions
from benchmarks.measure import OUT, Figure
from benchmarks.peers.environments import run_peer
from benchmarks.recordings import DATA
from mhe_ros import Estimator
from mhe_ros.config.parse import example_folder, load_config
from mhe_ros.tuning.tune import MOST_SAMPLES, free_levels, tune
from mhe_ros.tuning.tuned_file import load_runs, write_tuned

SEEDS, HEADINGS = (11, 12, 13, 14), (0, 90, 170, -100)


class Handling(NamedTuple):
    rows: np.ndarray  # time, gyro, accelerometer and magnetometer
    scored: np.ndarray  # the numbers of some rows
    truth: Rotation  # at those

    def squared_error(self, found: Rotation) -> float:
        return np.mean(np.degrees((found[self.scored] * self.truth.inv()).magnitude()) ** 2)


def _recorded(name: str) -> Handling:
    rows = np.loadtxt(DATA / "attitude" / f"{name}_imu.csv", delimiter=",", skiprows=1)
    truth = np.genfromtxt(DATA / "attitude" / f"{name}_truth.csv", delimiter=",", names=True)
    truth = truth[(truth["moving"] == 1) & np.isfinite(truth["qx"])]
    quaternions = np.column_stack([truth[f"q{axis}"] for axis in "xyzw"])
    return Handling(
        rows, rows[:, 0].searchsorted(truth["time"] - 1e-6), Rotation.from_quat(quaternions)
    )


def _simulated(case: str, seed: int) -> Handling:
    motion = motions.handled(case, seed)
    scored = np.flatnonzero(motion.is_scored)
    return Handling(np.column_stack(motion[:4]), scored, motion.attitude[scored])


def _follow(estimator: Estimator, rows: np.ndarray) -> tuple[Rotation, np.ndarray]:
    """An estimate for each row, and the seconds that each took. A sample is due every `period`."""
    config, clock, step = load_config("attitude"), time.perf_counter, -1
    estimator.reset()
    gc.freeze()  # As the node does. A full collection would be the slowest call.
    inputs, assumed = np.ascontiguousarray(rows[:, 1:]), np.full(len(config.measurements), np.nan)
    found, calls = [], []
    for t, row in zip(rows[:, 0].tolist(), inputs, strict=True):
        started, last, step = clock(), step, int(t / config.period + 1e-4)
        estimator.set_input(t, row)
        estimate = estimator.step(t, assumed) if step > last else estimator.predict(t)
        calls.append(clock() - started)
        found.append(estimate.values[:3].tolist())
    return Rotation.from_rotvec(found), np.array(calls)


def attitude() -> Iterator[Figure]:
    cases = {name: [_recorded(name)] for name in ("fast", "slow") if (DATA / "attitude").exists()}
    cases |= {case: [_simulated(case, seed) for seed in SEEDS] for case in motions.CASES[1:]}
    (inputs := OUT / "vqf" / "cases").mkdir(parents=True, exist_ok=True)
    for name, runs in cases.items():
        for number, run in enumerate(runs):
            np.save(inputs / f"{name}{number}", run.rows)
    results, estimator, calls = run_peer("vqf"), Estimator.from_file("attitude"), []
    for name, runs in cases.items():
        squares = []
        for number, run in enumerate(runs):
            theirs = Rotation.from_quat(np.load(results / f"{name}{number}.npz")["quaternions"])
            ours, times = _follow(estimator, run.rows)
            squares.append([run.squared_error(found) for found in (ours, theirs)])
            calls.append(times)
        own, peer = np.sqrt(np.mean(squares, axis=0))
        yield Figure(f"attitude, {name}: VQF's RMSE, °", peer)
        yield Figure("ours / that", own / peer, most=1 if len(runs) == 1 else 1.1)
    yield from _timing("attitude", calls, sum(map(len, calls)))


def _timing(name: str, calls: list[np.ndarray], rows: int) -> Iterator[Figure]:
    yield Figure(f"{name}: µs per row", 1e6 * sum(map(np.sum, calls)) / rows, most=20)
    yield Figure(f"{name}: the slowest call, ms", 1e3 * max(map(np.max, calls)), most=50)


def _isam2(runs: dict[str, drive.Drive]) -> dict[str, float]:
    (inputs := OUT / "gtsam" / "cases").mkdir(parents=True, exist_ok=True)
    for case, run in runs.items():
        fixes, start = run.gnss[:, [0, 4, 5, 6]], run.start_attitude()
        np.savez(inputs / case, imu=run.imu, fixes=fixes, is_used=run.is_used, start=start)
    results = run_peer("gtsam")
    return {c: run.rmse(np.load(results / f"{c}.npz")["positions"]) for c, run in runs.items()}


def _tuned(run: drive.Drive) -> dict:
    """As `mhe-ros tune` writes it, from the fixes that the case uses."""
    config = load_config("inertial")
    with tempfile.TemporaryDirectory() as name:
        logs = [drive.FOLDER / "imu.csv", run.write_fixes(Path(name, "fixes.csv"))]
        tuning = tune(config, load_runs(config, logs, MOST_SAMPLES)[0], free_levels(config, []))
        write_tuned(config, tuning.levels, file := Path(name, "tuned.yaml"))
        return yaml.safe_load(file.read_text())


def inertial() -> Iterator[Figure]:
    runs = {case: drive.drive(case) for case in drive.CASES}
    shipped = yaml.safe_load((example_folder() / "inertial.yaml").read_text())
    calls = []
    for (case, run), peer in zip(runs.items(), _isam2(runs).values(), strict=True):
        yield Figure(f"inertial, {case}: iSAM2's RMSE, m", peer)
        tuned = _tuned(run)
        variants = {"untuned": (shipped, None, 1.3), "tuned": (tuned, None, 1.03)}
        variants["tuned, as a car"] = tuned, drive.AS_A_CAR, 0.7 if case == "outage" else 1.03
        for label, (config, changes, most) in variants.items():
            estimator, errors, shares = drive.estimator_of(config, changes), [], []
            for turned in map(run.turned, HEADINGS):
                gc.freeze()
                outcome = drive.navigate(estimator, turned, assumes=bool(changes))
                errors.append(turned.rmse(outcome.positions))
                bands = 1.96 * outcome.stds[run.is_scored]
                shares.append(100 * np.mean(np.abs(turned.errors(outcome.positions)) < bands))
                calls += [outcome.calls] * (config is shipped)
            yield Figure(
                f"{label}, from the worst heading: ours / that", max(errors) / peer, most=most
            )
            yield Figure("truth in the band, %", min(shares), least=85)
    yield from _timing("inertial", calls, len(calls) * len(run.imu))


def figures() -> Iterator[Figure]:
    yield from attitude()
    if drive.FOLDER.exists():
        yield from inertial()
    if importlib.util.find_spec("rclpy"):
        yield from importlib.import_module("benchmarks.node_robots").figures()
