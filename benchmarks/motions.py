"""Simulated bodies with an IMU. SciPy integrates them, so the truth owes nothing to the kernels."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

GRAVITY, EARTH_FIELD = np.array([0, 0, 9.80665]), np.array([0, 20.0, -42.0])
CASES = ("rotation", "translation", "vibration", "magnet")


class Motion(NamedTuple):
    t: np.ndarray
    gyro: np.ndarray
    accel: np.ndarray
    mag: np.ndarray
    attitude: Rotation
    position: np.ndarray
    is_scored: np.ndarray


def waves(random: np.random.Generator, t: np.ndarray, size: float, band: tuple) -> np.ndarray:
    """Three smooth random signals of that RMS, with frequencies in the band."""
    frequencies = np.exp(random.uniform(*np.log(band), (6, 1, 3)))
    phases = 2 * np.pi * (frequencies * t[:, None] + random.random((6, 1, 3)))
    return size * np.sin(phases).sum(axis=0) / np.sqrt(3)


def ramp(t: np.ndarray, start: float, length: float = 3.0) -> np.ndarray:
    share = ((t - start) / length).clip(0, 1)[:, None]
    return share**3 * (10 - 15 * share + 6 * share**2)


def sensed(
    random: np.random.Generator,
    t: np.ndarray,
    attitude: Rotation,
    position: np.ndarray,
    field: np.ndarray = EARTH_FIELD,
    rest: float = 0.0,
) -> Motion:
    """By a consumer IMU, with noise, bias, and errors of scale and alignment. A row has the mean
    rate since the row before."""
    step, noise = t[1] - t[0], random.standard_normal((3, len(t), 3))
    rates = (attitude[:-1].inv() * attitude[1:]).as_rotvec() / step
    acceleration = np.pad(np.diff(position, 2, axis=0) / step**2, ((1, 1), (0, 0)), "edge")
    gyro, accel, mag = (
        values @ (np.eye(3) + random.normal(0, scale, (3, 3))) + random.normal(0, bias, 3)
        for values, scale, bias in (
            (np.vstack([rates[:1], rates]), 0.002, 0.005),
            (attitude.inv().apply(acceleration + GRAVITY), 0.002, 0.03),
            (attitude.inv().apply(field), 0.005, 0.2),
        )
    )
    gyro, accel = gyro + 1.5e-4 / step**0.5 * noise[0], accel + 3e-3 / step**0.5 * noise[1]
    return Motion(t, gyro, accel, mag + 0.6 * noise[2], attitude, position, t > rest)


def handled(case: str, seed: int, seconds: float = 90.0, rest: float = 10.0) -> Motion:
    """A body in the hand, at 200 Hz, which rests at first."""
    random, t = np.random.default_rng([seed, CASES.index(case)]), np.arange(0, seconds, 0.005)
    moves = ramp(t, rest)
    turning = (1.0, (0.1, 1.0)) if case == "rotation" else (0.4, (0.03, 0.4))
    attitude = Rotation.from_rotvec(moves * waves(random, t, *turning))
    position = moves * waves(random, t, 0.1, (0.05, 0.5))
    field = np.tile(EARTH_FIELD, (len(t), 1))
    if case == "translation":
        position += moves * waves(random, t, 0.15, (0.5, 2.0))
    elif case == "vibration":
        position += moves * waves(random, t, 1e-4, (20, 60))
        attitude = attitude * Rotation.from_rotvec(moves * waves(random, t, 1e-3, (20, 60)))
    elif case == "magnet":  # A dipole comes within some 40 cm, for a third of the run.
        distance = 3 - 2.6 * (ramp(t, seconds / 3) - ramp(t, 2 * seconds / 3))
        way, moment = Rotation.random(2, random).apply([1, 0, 0])
        apart = position / 2 - distance * way
        length = np.linalg.norm(apart, axis=1, keepdims=True)
        field += (3 * apart * (apart @ moment)[:, None] / length**2 - moment) / length**3
    start = Rotation.random(None, random)
    return sensed(random, t, attitude * start, position, field, rest)


def travelling(
    seed: int, speed: float, is_in_hand: bool, rest: float = 0.0, seconds: float = 120.0
) -> Motion:
    """A car or a walker on a winding way, at 100 Hz, from any heading."""
    random, t = np.random.default_rng(seed), np.arange(0, seconds, 0.01)
    moves = ramp(t, rest, 6.0) if rest else np.ones((len(t), 1))
    turn, change, _ = (moves * waves(random, t, 1.0, (0.01, 0.1))).T
    course = random.uniform(-np.pi, np.pi) + turn * (1.0 if is_in_hand else 0.5)
    velocity = (speed * moves[:, 0] * (1 + 0.25 * change)) * np.exp(1j * course)
    way = np.cumsum(velocity) * 0.01
    position = np.column_stack([way.real, way.imag, 0 * t])
    attitude = Rotation.from_rotvec(course[:, None] * [0, 0, 1])
    if is_in_hand:
        position += moves * waves(random, t, 0.02, (1.0, 2.0))
        swing = Rotation.from_rotvec(moves * waves(random, t, 0.2, (0.2, 1.5)))
        attitude = attitude * swing * Rotation.random(None, random)
    return sensed(random, t, attitude, position - position[0], rest=rest)
