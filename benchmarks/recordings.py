"""Errors and bands on the recordings of `../shared/data`: the EKF, the default, and after `tune`.

`python -m benchmarks.recordings [NAME...]` prints the table of docs/tuning.md.
"""

import logging
import math
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
import yaml

from benchmarks.measure import ROOT, Figure, table
from mhe_ros import Model
from mhe_ros.config.parse import load_config
from mhe_ros.config.records import Config, with_method
from mhe_ros.logs.bags.message_types import deserialiser_of
from mhe_ros.logs.bags.storage import Bag
from mhe_ros.logs.truth import Truth
from mhe_ros.replay.one_run import Job, replay
from mhe_ros.tuning.levels import with_levels
from mhe_ros.tuning.tune import MOST_SAMPLES, free_levels, tune
from mhe_ros.tuning.tuned_file import load_runs

DATA = ROOT.parent / "shared" / "data"
HONEST = (85, 99)  # % of the time in the 95 % band
Columns = Mapping[str, Any]


class Case(NamedTuple):
    config: Config
    logs: Sequence[Path]
    truth: Columns  # `time`, and the quantities
    units: Mapping[str, float]  # by quantity, the size of an error of 1
    is_scored_late: bool = False  # Parameters start far off on purpose.


class Result(NamedTuple):
    error: float
    coverage: float  # in %


class Row(NamedTuple):
    ekf: Result
    default: Result
    tuned: Result
    is_kept: bool  # whether `tune` found nothing better
    late: tuple[Result, Result] | None  # on the second half: the default, and after `--truth`


def read(path: Path) -> Any:
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def _write(path: Path, columns: Columns, rows: Any = slice(None)) -> Path:
    values = np.column_stack(list(columns.values()))[rows]
    np.savetxt(path, values, "%.17g", ",", header=",".join(columns), comments="")
    return path


def _messages(bag: Path, topic: str) -> tuple[np.ndarray, list[Any]]:
    messages = [deserialiser_of(channel)(data) for channel, _, data in Bag(bag).records([topic])]
    return np.array([m.header.stamp.sec + m.header.stamp.nanosec / 1e9 for m in messages]), messages


def cell() -> Model:
    """An A123 cell, from the ESC toolbox for Gregory Plett's battery models
    (github.com/batterysim/esctoolbox-python, MIT)."""
    curve = read(DATA / "battery" / "ocv.csv")
    open_circuit = ca.interpolant("ocv", "linear", [curve["soc"]], curve["voltage"])
    m = Model("cell")
    soc, v = m.state("soc"), m.state("v", unit="V")
    current, resistance = m.input("current", unit="A"), m.parameter("R0", unit="Ω")
    m.ode(soc, -current / (3600 * 2.0602))
    m.ode(v, (0.0115 * current - v) / 25)
    m.output("voltage", open_circuit(soc) - v - resistance * current, unit="V")
    return m


def battery(folder: Path, skipped: float = 0.0, soc: float = 0.7) -> Case:
    settings = {
        "model": "benchmarks.recordings:cell",
        "period": 1,
        "states": {
            "soc": {"initial": soc, "std": 0.3, "min": 0, "max": 1, "noise": 1e-5},
            "v": {"initial": 0, "std": 0.01, "noise": 1e-3},
        },
        "parameters": {"R0": {"initial": 0.015, "std": 0.0075, "noise": 1.5e-5}},
        "inputs": {"current": {"hold": "before"}},
        "measurements": {"voltage": {"std": 0.005}},
    }
    (file := folder / "battery.yaml").write_text(yaml.safe_dump(settings))
    drive = read(log := DATA / "battery" / "drive.csv")
    if skipped:
        drive = drive[int(skipped * len(drive)) :]
        log = _write(folder / "drive.csv", {name: drive[name] for name in drive.dtype.names})
    truth = {"time": drive["time"], "soc": drive["soc_true"]}
    return Case(load_config(file), [log], truth, {"soc": 0.01})


def plaza2(folder: Path) -> Case:
    logs = [DATA / "plaza2" / f"{name}.csv" for name in ("odometry", "ranges")]
    gps = read(DATA / "plaza2" / "truth.csv")
    truth = {name: gps[name] for name in ("time", "x", "y")}
    return Case(load_config("plaza2"), logs, truth, {"x": 1, "y": 1})


def turtlebot3(folder: Path) -> Case:
    """The reference is the robot's own pose, from its first one."""
    times, messages = _messages(bag := DATA / "turtlebot3_bag", "/odom")
    poses = [message.pose.pose for message in messages]
    places = np.array([pose.position.x + 1j * pose.position.y for pose in poses])
    path = (places - places[0]) / (poses[0].orientation.w + 1j * poses[0].orientation.z) ** 2
    truth = {"time": times, "x": path.real, "y": path.imag}
    return Case(load_config("turtlebot3"), [bag], truth, {"x": 1, "y": 1})


def husky(folder: Path) -> Case:
    """The reference is the bag's GPS, turned onto the first minute of the EKF's path."""
    config, bag = load_config("husky"), DATA / "husky_ros1_bag" / "test1.bag"
    times, fixes = _messages(bag, "/fix")
    east, north = np.radians([(fix.longitude, fix.latitude) for fix in fixes]).T
    path = 6.371e6 * ((east - east[0]) * np.cos(north[0]) + 1j * (north - north[0]))
    replay(with_method(config, "ekf", 0), Job([bag], folder / "ekf.csv"), shows_progress=False)
    found, early = read(folder / "ekf.csv"), times < times[0] + 60
    own = np.interp(times[early], found["time"], found["x"] + 1j * found["y"])
    path *= np.exp(1j * np.angle(np.vdot(path[early], own)))
    return Case(config, [bag], {"time": times, "x": path.real, "y": path.imag}, {"x": 1, "y": 1})


def _published(name: str, log: Path, **values: float) -> Case:
    times = np.loadtxt(log, delimiter=",", skiprows=1, usecols=0)
    truth = {"time": times} | {key: np.full(len(times), value) for key, value in values.items()}
    units = {key: value / 100 for key, value in values.items()}
    return Case(load_config(name), [log], truth, units, is_scored_late=True)


def tclab(folder: Path) -> Case:
    log = DATA / "tclab" / "tclab_sine_test_5min_period.csv"
    return _published("tclab", log, Ua=0.0417, CpH=6.03)


def pendulum(folder: Path) -> Case:
    return _published("pendulum", DATA / "pendulum" / "free_swing.csv", a=64.22, b=0.067)


# By name: the folder in DATA, the error's unit, and the case.
CASES: dict[str, tuple[str, str, Callable[[Path], Case]]] = {
    "plaza2": ("plaza2", "m", plaza2),
    "battery": ("battery", "% of charge", battery),
    "battery_flat": ("battery", "% of charge", lambda folder: battery(folder, 0.25, 0.3)),
    "turtlebot3": ("turtlebot3_bag", "m", turtlebot3),
    "husky": ("husky_ros1_bag", "m", husky),
    "tclab": ("tclab", "%", tclab),
    "pendulum": ("pendulum", "%", pendulum),
}


def truth_file(case: Case, folder: Path, part: str) -> Path:
    """The truth of the "whole" run, or of its "early" or "late" half."""
    times = case.truth["time"]
    is_late = times > (times[0] + times[-1]) / 2
    rows = {"whole": slice(None), "early": ~is_late, "late": is_late}[part]
    return _write(folder / f"{part}.csv", case.truth, rows)


def result_of(case: Case, config: Config, truth: Path) -> Result:
    scores = replay(config, Job(case.logs, truth=truth), shows_progress=False).scores
    error = math.hypot(*(scores[name].rmse / unit for name, unit in case.units.items()))
    return Result(error, 100 * float(np.mean([scores[name].coverage for name in case.units])))


def tuned(case: Case, truth: Path | None = None) -> Config:
    """As `mhe-ros tune` with no other flag would write it."""
    config = case.config
    runs, _ = load_runs(config, case.logs, MOST_SAMPLES)
    reference = Truth(truth, config) if truth else None
    return with_levels(config, tune(config, runs, free_levels(config, []), 1, reference).levels)


def _is_met(before: Result, after: Result) -> bool:
    return after.error <= before.error and HONEST[0] <= after.coverage <= HONEST[1]


def measure(name: str) -> Row:
    with tempfile.TemporaryDirectory() as directory:
        case = CASES[name][2](folder := Path(directory))
        scored = truth_file(case, folder, "late" if case.is_scored_late else "whole")
        configs = with_method(case.config, "ekf", 0), case.config, tuned(case)
        ekf, default, after = (result_of(case, config, scored) for config in configs)
        late = None
        if not _is_met(default, after):
            guided = tuned(case, truth_file(case, folder, "early"))
            scored = truth_file(case, folder, "late")
            late = result_of(case, case.config, scored), result_of(case, guided, scored)
        return Row(ekf, default, after, configs[2] == case.config, late)


def _present(names: Sequence[str]) -> Iterator[str]:
    for name in names:
        if (folder := DATA / CASES[name][0]).exists():
            yield name
        else:
            print(f"Skipped {name}: there is no {folder}.", file=sys.stderr)


def figures() -> Iterator[Figure]:
    for name in _present(list(CASES)):
        row, unit = measure(name), CASES[name][1]
        for label, result in (("ekf", row.ekf), ("default", row.default)):
            yield Figure(f"{name}, {label}: error in {unit}", result.error)
            yield Figure(f"{name}, {label}: % in the band", result.coverage)
        yield Figure(f"{name}: error, default / ekf", row.default.error / row.ekf.error, most=1.05)
        # Plain `tune` must do no harm, even where only a reference can set the band.
        yield Figure(f"{name}: error, tuned / default", row.tuned.error / row.default.error, most=1)
        yield Figure(f"{name}, tuned: % in the band", row.tuned.coverage, *HONEST * (not row.late))
        if row.late:
            before, after = row.late
            what = f"{name}, second half, tuned with --truth on the first"
            yield Figure(f"{what}: error / default", after.error / before.error, most=1)
            yield Figure(f"{what}: % in the band", after.coverage, *HONEST)


def _cells(name: str) -> list[str]:
    row = measure(name)
    results = row.ekf, row.default, row.tuned, *(row.late or ())
    cells = [f"{result.error:#.3g}, {result.coverage:.1f} %" for result in results]
    cells[2] = "kept" if row.is_kept else cells[2]
    return [f"`{name}`, {CASES[name][1]}", *cells, *[""] * (5 - len(cells))]


if __name__ == "__main__":
    logging.getLogger("mhe_ros").setLevel(logging.ERROR)
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"there is no recording {', '.join(unknown)}; there are {', '.join(CASES)}")
    header = ["", "`ekf`", "Default", "After `tune`", "Second half: default", "After `--truth`"]
    print(table(header, map(_cells, _present(sys.argv[1:] or list(CASES)))))
