"""iSAM2 with preintegration, on the cases that `benchmarks.robots` has left in this folder.

It gets the right start heading, and the noise levels of the recording's notes.
"""

import time
from pathlib import Path

import gtsam
import numpy as np
from gtsam.symbol_shorthand import B, V, X

ACCEL, GYRO, ACCEL_BIAS, GYRO_BIAS, FIX = 0.01, 0.003, 0.001, 0.0001, 0.05


def spread(*stds: float) -> gtsam.noiseModel.Diagonal:
    return gtsam.noiseModel.Diagonal.Sigmas(np.array(stds))


def positions(imu: np.ndarray, fixes: np.ndarray, is_used: np.ndarray, start: np.ndarray) -> list:
    """At each fix, from all that came up to then."""
    settings = gtsam.PreintegrationParams.MakeSharedU(9.80665)
    settings.setAccelerometerCovariance(ACCEL**2 * np.eye(3))
    settings.setGyroscopeCovariance(GYRO**2 * np.eye(3))
    settings.setIntegrationCovariance(1e-8 * np.eye(3))
    solver, graph, guess = gtsam.ISAM2(), gtsam.NonlinearFactorGraph(), gtsam.Values()
    bias = gtsam.imuBias.ConstantBias()
    state = gtsam.NavState(gtsam.Pose3(gtsam.Rot3(start), fixes[0, 1:]), np.zeros(3))
    graph.addPriorPose3(X(0), state.pose(), spread(0.1, 0.1, 0.3, FIX, FIX, FIX))
    graph.addPriorVector(V(0), np.zeros(3), spread(1, 1, 1))
    graph.addPriorConstantBias(B(0), bias, spread(*[0.2] * 3, *[0.01] * 3))
    for key, value in ((X(0), state.pose()), (V(0), state.velocity()), (B(0), bias)):
        guess.insert(key, value)
    sums = gtsam.PreintegratedImuMeasurements(settings, bias)
    found, node, now, row = [fixes[0, 1:]], 0, fixes[0, 0], int(imu[:, 0].searchsorted(fixes[0, 0]))
    for (t, *fix), is_node in zip(fixes[1:].tolist(), is_used[1:], strict=True):
        while now < t:
            end = min(imu[row, 0], t) if row + 1 < len(imu) else t
            if end > now:
                sums.integrateMeasurement(imu[row, 4:], imu[row, 1:4], end - now)
            now, row = end, row + (end < t)
        ahead = sums.predict(state, bias)
        if is_node:
            node, drift = node + 1, sums.deltaTij() ** 0.5 * np.repeat([ACCEL_BIAS, GYRO_BIAS], 3)
            graph.add(
                gtsam.ImuFactor(X(node - 1), V(node - 1), X(node), V(node), B(node - 1), sums)
            )
            still = gtsam.imuBias.ConstantBias()
            graph.add(gtsam.BetweenFactorConstantBias(B(node - 1), B(node), still, spread(*drift)))
            graph.add(gtsam.GPSFactor(X(node), np.array(fix), spread(FIX, FIX, FIX)))
            for key, value in ((X, ahead.pose()), (V, ahead.velocity()), (B, bias)):
                guess.insert(key(node), value)
            solver.update(graph, guess)
            graph, guess = gtsam.NonlinearFactorGraph(), gtsam.Values()
            pose, bias = (
                solver.calculateEstimatePose3(X(node)),
                solver.calculateEstimateConstantBias(B(node)),
            )
            ahead = state = gtsam.NavState(pose, solver.calculateEstimateVector(V(node)))
            sums.resetIntegrationAndSetBias(bias)
        found.append(ahead.position())
    return found


for path in sorted(Path("cases").glob("*.npz")):
    case, started = dict(np.load(path)), time.perf_counter()
    np.savez(path.stem, positions=positions(**case), seconds=time.perf_counter() - started)
