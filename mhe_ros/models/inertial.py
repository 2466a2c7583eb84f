"""Inertial navigation: an IMU carries the state from one satellite fix to the next.

The world is east, north and up, flat and at rest. The states are those of the IMU.
"""

import casadi as ca

from mhe_ros.declaration.rotation import levelled
from mhe_ros.declaration.user_model import Model

GRAVITY = ca.DM([0, 0, -9.80665])
# A vehicle stands if its estimated speed and acceleration are below these, in m/s and m/s².
_CREEPING, _STARTING = 0.15, 0.25
UNUSED = 1e6


def inertial() -> Model:
    m = Model("inertial")
    position = m.state("position", axes="xyz", unit="m")
    velocity = m.state("velocity", axes="xyz", unit="m/s")
    attitude = m.rotation("attitude")
    gyro_bias = m.state("gyro_bias", axes="xyz", unit="rad/s")
    accel_bias = m.state("accel_bias", axes="xyz", unit="m/s²")
    gyro, accel = m.input("gyro", "rad/s", axes="xyz"), m.input("accel", "m/s²", axes="xyz")
    lever_arm = m.parameter("lever_arm", 0.0, "m", axes="xyz")  # to the antenna, in the IMU's axes
    axle = m.parameter(
        "axle", 0.0, "m", axes="xyz"
    )  # to the middle of the axle that does not steer
    mounting = m.parameter("mounting", rotation=True)  # from the IMU's axes to the vehicle's
    wheel_scale = m.parameter("wheel_scale", 1.0)

    turn_rate, acceleration = gyro - gyro_bias, attitude @ (accel - accel_bias) + GRAVITY
    m.ode(position, velocity)
    m.ode(velocity, acceleration)
    m.ode(attitude, turn_rate)
    m.ode(gyro_bias, 0)
    m.ode(accel_bias, 0)
    m.start(attitude, levelled(accel))

    m.output("fix", position + attitude @ lever_arm, "m", axes="xyz")
    rolling = mounting @ (attitude.T @ velocity + ca.cross(turn_rate, axle))
    m.output("wheel_speed", wheel_scale * rolling[0], "m/s")
    m.output("slip", rolling[1:], "m/s", axes="yz")
    is_standing = ca.logic_and(
        ca.norm_2(velocity) < _CREEPING, ca.norm_2(acceleration[:2]) < _STARTING
    )
    m.output(
        "standstill", velocity, "m/s", axes="xyz", std_factor=ca.if_else(is_standing, 1, UNUSED)
    )
    return m
