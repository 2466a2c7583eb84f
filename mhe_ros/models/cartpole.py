"""A pendulum on a driven cart. An angle of zero is upright."""

import casadi as ca

from mhe_ros.declaration.user_model import Model


def cartpole() -> Model:
    m = Model("cartpole")
    position, angle = m.state("position", unit="m"), m.state("angle", unit="rad", angle=True)
    speed, turn_rate = m.state("speed", unit="m/s"), m.state("turn_rate", unit="rad/s")
    force = m.input("force", unit="N")
    length = m.parameter("length", default=0.8, unit="m")
    cart = m.parameter("cart_mass", default=1.0, unit="kg")
    bob = m.parameter("bob_mass", default=0.1, unit="kg")
    gravity, sin, cos = 9.81, ca.sin(angle), ca.cos(angle)

    acceleration = (force + bob * sin * (gravity * cos - length * turn_rate**2)) / (
        cart + bob * sin**2
    )
    m.ode(position, speed)
    m.ode(angle, turn_rate)
    m.ode(speed, acceleration)
    m.ode(turn_rate, (acceleration * cos + gravity * sin) / length)
    m.output("track", position, unit="m")
    m.output("encoder", angle, unit="rad", angle=True)
    return m
