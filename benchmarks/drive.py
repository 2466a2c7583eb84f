"""`inertial` on a recorded drive, with some of its fixes withheld."""

import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.measure import ROOT
from mhe_ros import Estimator
from mhe_ros.config.parse import parse_config

FOLDER = ROOT.parent / "shared" / "data" / "rtk_drive"
CASES = ("sparse", "outage")
_SETTLED = 60.0
# What a car adds to the shipped configuration.
AS_A_CAR = {
    "parameters": {"mounting": {"std": [0, 0.2, 0.2]}},
    "measurements": {"slip": {"constant": 0, "every": 0.25, "std": 0.1}},
}


class Drive(NamedTuple):
    imu: np.ndarray
    gnss: np.ndarray
    is_used: np.ndarray

    @property
    def is_scored(self) -> np.ndarray:
        return ~self.is_used & (self.gnss[:, 7] == 1) & (self.gnss[:, 0] >= _SETTLED)

    def errors(self, positions: np.ndarray) -> np.ndarray:
        return (positions - self.gnss[:, 4:7])[self.is_scored]

    def rmse(self, positions: np.ndarray) -> float:
        return float(np.sqrt((self.errors(positions) ** 2).sum(axis=1).mean()))

    def turned(self, degrees: float) -> "Drive":
        """The same drive, in a world that is turned about the vertical."""
        gnss = self.gnss.copy()
        gnss[:, 4:7] = Rotation.from_euler("z", degrees, degrees=True).apply(gnss[:, 4:7])
        return self._replace(gnss=gnss)

    def start_attitude(self) -> np.ndarray:
        """The car stands at first, and then drives off along the IMU's x."""
        east, north = self.gnss[np.argmax(np.hypot(*self.gnss[:, 4:6].T) > 5), 4:6]
        x, y, z = self.imu[:500, 4:].mean(axis=0)
        angles = np.arctan2([y, -x, north], [z, np.hypot(y, z), east])
        return Rotation.from_euler("xyz", angles).as_matrix()

    def write_fixes(self, path: Path) -> Path:
        rows, header = self.gnss[self.is_used, :4], "time,latitude,longitude,altitude"
        np.savetxt(path, rows, "%.12g", ",", header=header, comments="")
        return path


class Outcome(NamedTuple):
    positions: np.ndarray  # at each fix
    stds: np.ndarray
    calls: np.ndarray  # the seconds that each row and each fix took
    last: Any


def drive(case: str) -> Drive:
    """*Sparse* uses the first fix of each 5 s. *Outage* withholds 10 s of each 30 s."""
    imu, gnss = (
        np.loadtxt(FOLDER / f"{n}.csv", delimiter=",", skiprows=1) for n in ("imu", "gnss")
    )
    t = gnss[:, 0]
    is_sparse = np.diff(t // 5, prepend=-1) > 0
    return Drive(imu, gnss, is_sparse if case == "sparse" else (t < _SETTLED) | (t % 30 >= 10))


def estimator_of(config: dict, changes: dict | None = None) -> Estimator:
    parsed = parse_config(config | {k: config[k] | v for k, v in (changes or {}).items()})
    return Estimator(parsed.model, parsed)


def navigate(estimator: Estimator, run: Drive, assumes: bool = False) -> Outcome:
    """With an estimate for each row. If it `assumes` readings, a withheld fix is still a sample."""
    estimator.reset()
    rows = np.ascontiguousarray(run.imu[:, 1:])
    events = [(t, False, k) for k, t in enumerate(run.imu[:, 0].tolist())]
    events += [(t, True, k) for k, t in enumerate(run.gnss[:, 0].tolist())]
    at_fixes, calls, clock, newest = [], [], time.perf_counter, np.inf
    for t, is_fix, k in sorted(events):
        started = clock()
        if not is_fix:
            estimator.set_input(t, rows[k])
            if t > newest:
                estimator.predict(t)
        elif run.is_used[k] or assumes:
            fix, newest = run.gnss[k, 4:7] if run.is_used[k] else None, t
            at_fixes.append(estimator.step(t, {"fix": fix}))
        else:
            at_fixes.append(estimator.predict(t))
        calls.append(clock() - started)
    positions, stds = (np.array([getattr(e, p)[:3] for e in at_fixes]) for p in ("values", "stds"))
    return Outcome(positions, stds, np.array(calls), at_fixes[-1])
