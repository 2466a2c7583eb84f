"""A vehicle that may move in any way, with the fifteen states of robot_localization's filter.

Velocity, turn rate and acceleration are in the body's axes. Each sensor's kind is the start of its
name, and gives it outputs such as `odom0_velocity`.
"""

import re
from collections.abc import Sequence

import casadi as ca

from mhe_ros.declaration.user_model import Model
from mhe_ros.errors import ModelError
from mhe_ros.rotations import EULER_ANGLES

QUANTITIES = {
    "odom": (
        "position",
        "orientation",
        "position_rate",
        "orientation_rate",
        "velocity",
        "turn_rate",
    ),
    "pose": ("position", "orientation", "position_rate", "orientation_rate"),
    "twist": ("velocity", "turn_rate"),
    "imu": ("orientation", "orientation_rate", "turn_rate", "acceleration"),
    "gps": ("position",),
}
TURNING = ("orientation", "orientation_rate", "turn_rate")


def vehicle(
    sensors: Sequence[str] = ("odom0", "imu0"), flat: bool = False, dynamic_noise: bool = False
) -> Model:
    """The sensors of a `flat` one read only what lies in the plane. With `dynamic_noise`, the
    noise of the input `slip` acts on the pose, in proportion to the speed."""
    if (
        isinstance(sensors, str)
        or not isinstance(flat, bool)
        or not isinstance(dynamic_noise, bool)
    ):
        raise ModelError("vehicle: `sensors` is a list of names, and the others are true or false")
    m = Model("vehicle")
    position, attitude = m.state("position", "m", axes="xyz"), m.rotation("attitude")
    velocity = m.state("velocity", "m/s", axes="xyz")
    turn_rate = m.state("turn_rate", "rad/s", axes="xyz")
    acceleration = m.state("acceleration", "m/s²", axes="xyz")
    slip = ca.SX.zeros(6)
    if dynamic_noise:
        speed = ca.sqrt(ca.sumsqr(velocity) + ca.sumsqr(turn_rate) + 1e-12)
        slip = speed * m.input("slip", axes=(*"xyz", *EULER_ANGLES))
    m.ode(position, attitude @ velocity + slip[:3])
    m.ode(attitude, turn_rate + attitude.T @ slip[3:])
    m.ode(velocity, acceleration)
    m.ode(turn_rate, 0)
    m.ode(acceleration, 0)

    def value_of(sensor: str, kind: str, quantity: str) -> ca.SX:
        if quantity == "orientation":
            return _euler_angles(attitude)
        if quantity in TURNING:
            if kind == "imu":
                return turn_rate + biases[sensor] * (quantity == "turn_rate")
            return turn_rate * scales[sensor][1]
        arm = m.lever_arm(f"{sensor}_{quantity}")
        if quantity == "position":
            return position + attitude @ arm
        moving = velocity + ca.cross(turn_rate, arm)
        if quantity != "acceleration":
            return moving * scales[sensor][0]
        felt = acceleration + ca.cross(turn_rate, moving)
        return felt + m.parameter(f"{sensor}_gravity", 0.0, "m/s²") * attitude[2, :].T

    biases, scales = {}, {}
    for sensor in sensors:
        kind = re.match("[a-z]*", str(sensor))[0]  # type: ignore[index]
        if kind not in QUANTITIES:
            raise ModelError(
                f"vehicle: a sensor's name starts with one of "
                f"{', '.join(QUANTITIES)}, unlike '{sensor}'"
            )
        if kind == "imu":
            biases[sensor] = m.parameter(
                f"{sensor}_bias", 0.0, "rad/s", axes="z" if flat else "xyz"
            )
        elif kind != "gps":
            scales[sensor] = [
                m.parameter(f"{sensor}_{what}_scale", 1.0) for what in ("speed", "turn")
            ]
        for quantity in QUANTITIES[kind]:
            kept = [0, 1, 2] if not flat else [2] if quantity in TURNING else [0, 1]
            axes = [(EULER_ANGLES if quantity == "orientation" else "xyz")[i] for i in kept]
            value = value_of(sensor, kind, quantity)[kept]
            m.output(f"{sensor}_{quantity}", value, angle=quantity == "orientation", axes=axes)
    return m


def _euler_angles(matrix: ca.SX) -> ca.SX:
    pitch = ca.atan2(-matrix[2, 0], ca.sqrt(ca.sumsqr(matrix[2, 1:]) + 1e-18))
    return ca.vertcat(
        ca.atan2(matrix[2, 1], matrix[2, 2]), pitch, ca.atan2(matrix[1, 0], matrix[0, 0])
    )
