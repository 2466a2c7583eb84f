"""A freely swinging pendulum. An angle of π is hanging."""

import casadi as ca

from mhe_ros.declaration.user_model import Model


def pendulum() -> Model:
    m = Model("pendulum")
    angle, rate = m.state("angle", unit="rad"), m.state("rate", unit="rad/s")
    gravity, damping = m.parameter("a", unit="1/s²"), m.parameter("b", unit="1/s")
    m.ode(angle, rate)
    m.ode(rate, gravity * ca.sin(angle) - damping * rate)
    m.output("encoder", angle, unit="rad", angle=True)
    return m
