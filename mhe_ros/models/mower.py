"""A vehicle that drives by odometry and measures radio ranges to fixed beacons."""

import casadi as ca

from mhe_ros.declaration.user_model import Model

BEACONS = (0, 1, 5, 6)


def mower() -> Model:
    m = Model("mower")
    x, y = m.state("x", unit="m"), m.state("y", unit="m")
    heading = m.state("heading", unit="rad", angle=True)
    speed, turn_rate = m.input("speed", unit="m/s"), m.input("turn_rate", unit="rad/s")
    scale, bias = m.parameter("scale", default=1.0), m.parameter("bias", default=0.0, unit="rad/s")

    m.ode(x, speed * ca.cos(heading))
    m.ode(y, speed * ca.sin(heading))
    m.ode(heading, turn_rate - bias)
    for beacon in BEACONS:
        east, north = (m.parameter(f"beacon{beacon}_{axis}", unit="m") for axis in "xy")
        m.output(f"range{beacon}", scale * ca.hypot(x - east, y - north), unit="m")
    return m
