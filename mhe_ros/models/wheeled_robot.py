"""A robot on a plane, with wheel odometry and a gyro. Slip scales the wheels' turn rate."""

import casadi as ca

from mhe_ros.declaration.user_model import Model


def wheeled_robot() -> Model:
    m = Model("wheeled_robot")
    x, y = m.state("x", unit="m"), m.state("y", unit="m")
    yaw = m.state("yaw", unit="rad", angle=True)
    speed, turn_rate = m.state("speed", unit="m/s"), m.state("turn_rate", unit="rad/s")
    turn_scale = m.parameter("turn_scale", default=1.0)

    m.ode(x, speed * ca.cos(yaw))
    m.ode(y, speed * ca.sin(yaw))
    m.ode(yaw, turn_rate)
    m.ode(speed, 0)
    m.ode(turn_rate, 0)
    m.output("wheel_speed", speed, unit="m/s")
    m.output("wheel_turn_rate", turn_scale * turn_rate, unit="rad/s")
    m.output("gyro", turn_rate, unit="rad/s")
    return m
