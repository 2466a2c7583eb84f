"""VQF with its defaults, on the cases that `benchmarks.robots` has left in this folder."""

import time
from pathlib import Path

import numpy as np
from vqf import VQF

for path in sorted(Path("cases").glob("*.npy")):
    rows = np.load(path)
    sensors = [np.ascontiguousarray(rows[:, i : i + 3]) for i in (1, 4, 7)]
    started = time.perf_counter()
    quaternions = VQF(np.diff(rows[:, 0]).mean()).updateBatch(*sensors)["quat9D"]
    seconds = time.perf_counter() - started
    np.savez(path.stem, quaternions=np.roll(quaternions, -1, axis=1), seconds=seconds)
