"""Small models with rotations, and their runs by SciPy."""

import casadi as ca
import numpy as np
from scipy.spatial.transform import Rotation

from mhe_ros import Model, rotation_matrix

PERIOD, BIAS = 0.1, np.array([0.02, -0.01, 0.03])
MOUNTING = Rotation.from_rotvec([0.3, -0.2, 0.5])


def tumbling(discrete=False):
    m = Model("tumbling")
    attitude, gyro = m.rotation("attitude"), m.input("gyro", axes="xyz")
    bias, mounting = m.parameter("bias", 0.0, axes="xyz"), m.parameter("mounting", rotation=True)
    if discrete:
        m.next(attitude, attitude @ rotation_matrix(PERIOD * (gyro - bias)))
    else:
        m.ode(attitude, gyro - bias)
    m.output("orientation", attitude, rotation=True)
    m.output("camera", attitude @ mounting, rotation=True)
    m.output("up", attitude.T @ ca.DM([0, 0, 1]), axes="xyz")
    return m


def settings(**changes):
    return {
        "horizon": 4,
        "period": PERIOD,
        "states": {"attitude": {"std": 0.3}},
        "parameters": {"bias": {"std": 0.05}},
        "inputs": {"gyro": {"noise": 0.01}},
        "measurements": {"orientation": {"std": 0.02}},
    } | changes


def tumble(seed, count=60, speed=3.0, start=None, bias=BIAS):
    """Rows of the time, the true attitude, its reading, and the gyro since the row before."""
    random = np.random.default_rng(seed)
    attitude = Rotation.from_rotvec(random.normal(0, 0.3, 3)) if start is None else start
    rate, rows = random.normal(0, speed, 3), []
    for k in range(count):
        rate = rate + random.normal(0, 0.1 * speed, 3)
        if k:
            attitude = attitude * Rotation.from_rotvec(PERIOD * rate)
        reading = Rotation.from_rotvec(random.normal(0, 0.02, 3)) * attitude
        rows.append(
            (k * PERIOD, attitude, reading, rate + bias + random.normal(0, 0.01, 3) / PERIOD**0.5)
        )
    return rows


def error_of(estimate, truth, name="attitude"):
    return (estimate.rotation(name) * truth.inv()).as_rotvec()


def follow(estimator, rows):
    return [estimator.step(t, {"orientation": y.as_quat()}, {"gyro": u}) for t, _, y, u in rows]
