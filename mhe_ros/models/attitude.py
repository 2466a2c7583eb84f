"""Attitude from a gyro, an accelerometer and, if there is one, a magnetometer.

Taking the accelerometer for gravity fails in fast motion. Here it is integrated, and the speed is
assumed to stay near zero, which holds on average. That speed is in the body's axes, so that it
says nothing of the heading. The magnetometer counts for less while its field is not the usual one.
"""

import casadi as ca

from mhe_ros.declaration.rotation import levelled
from mhe_ros.declaration.user_model import Model
from mhe_ros.models.inertial import GRAVITY, UNUSED

_TINY = 1e-60  # keeps a field of zero from dividing, in any unit


def attitude() -> Model:
    m = Model("attitude")
    body = m.rotation("attitude")
    gyro_bias = m.state("gyro_bias", axes="xyz", unit="rad/s")
    sway = m.state("sway", axes="xyz", unit="m/s")
    # These three only filter the inputs.
    usual_field = m.state("field", axes=("north", "up"))
    field_change, shaking = m.state("field_change"), m.state("shaking", unit="m²/s⁴")
    gyro, accel = m.input("gyro", "rad/s", axes="xyz"), m.input("accel", "m/s²", axes="xyz")
    mag = m.input("mag", axes="xyz")
    gyro_error = m.disturbance("gyro_error", axes="xyz")  # as a share of the rate
    P = lambda n, d: m.parameter(n, d)

    V = lambda n: m.parameter(n, 0.0, axes="xyz")
    rate, acceleration = gyro * (1 + V("gs")) - gyro_bias, accel - V("ab") + body.T @ GRAVITY
    swing = m.state("swing")
    m.ode(swing, (ca.sumsqr(sway) - swing) / P("tswing", 1))
    m.ode(body, rate + gyro_error * ca.norm_2(gyro))
    m.ode(gyro_bias, 0)
    m.ode(sway, acceleration - ca.cross(rate, sway))
    activity = (ca.norm_2(accel) + GRAVITY[2]) ** 2 + P("lever", 100) * ca.sumsqr(gyro)
    m.ode(shaking, (activity - shaking) / P("tshake", 0.5))
    m.start(body, levelled(accel, mag))

    own = mag - V('mo') * ca.sqrt(ca.sumsqr(usual_field) + _TINY)
    seen = body @ (own - P('late', 0) * ca.cross(rate, own))
    field = _north_and_up(seen)
    change = ca.sumsqr(field - usual_field) / (ca.sumsqr(usual_field) + ca.sumsqr(mag) + _TINY) * 2
    m.ode(field_change, (change - field_change) / P("tchange", 0.5))
    ratio = field_change / P("allowed", 0.05) ** 2
    pace = 1 / (0.5 + m.time) + 1 / (P("tfield", 60))
    m.ode(usual_field, (field - usual_field) * pace / ca.sqrt(1 + ratio**2))
    m.start(usual_field, _north_and_up(levelled(accel) @ mag))

    m.output("no_sway", sway, "m/s", axes="xyz", std_factor=ca.sqrt(1 + shaking * P("adapt", 0.001) + swing * P('adapt2', 10)))
    is_resting = shaking < P("rest", 0.2)
    m.output("rest", rate, "rad/s", axes="xyz", std_factor=ca.if_else(is_resting, 1, UNUSED))
    has_field = ca.sumsqr(mag) > 0
    doubt = ca.fmin(ca.sqrt(1 + ratio**4 + ca.sumsqr(gyro) * P("lag", 0.1)), 1000)
    north = ca.atan2(seen[0], ca.if_else(has_field, seen[1], 1))
    m.output("north", north, "rad", angle=True, std_factor=ca.if_else(has_field, doubt, UNUSED))
    return m


def _north_and_up(field: ca.SX) -> ca.SX:
    return ca.vertcat(ca.sqrt(ca.sumsqr(field[:2]) + _TINY), field[2])
