"""Attitude from a gyro, an accelerometer and, if there is one, a magnetometer.

Taking the accelerometer for gravity fails in fast motion. Here it is integrated, and the speed is
assumed to stay near zero, which holds on average. That speed is in the body's axes, so that it
says nothing of the heading. The magnetometer counts for less while its field is not the usual one.
"""

import casadi as ca

from mhe_ros.declaration.rotation import levelled, rotation_matrix
from mhe_ros.declaration.user_model import Model
from mhe_ros.models.inertial import GRAVITY, UNUSED

_TINY = 1e-60  # keeps a field of zero from dividing, in any unit
# Seconds over which the motion, a change of the field, and the usual field are averaged.
_MOTION_LASTS, _CHANGE_LASTS, _FIELD_LASTS = 0.5, 1.0, 60.0


def attitude() -> Model:
    m = Model("attitude")
    body = m.rotation("attitude")
    gyro_bias = m.state("gyro_bias", axes="xyz", unit="rad/s")
    sway = m.state("sway", axes="xyz", unit="m/s")
    # These are only running means, which set the weights of the readings.
    swing, shaking = m.state("swing", unit="m²/s²"), m.state("shaking", unit="m²/s⁴")
    usual_field, field_change = m.state("field", axes=("north", "up")), m.state("field_change")
    gyro, accel = m.input("gyro", "rad/s", axes="xyz"), m.input("accel", "m/s²", axes="xyz")
    mag = m.input("mag", axes="xyz")
    mag_delay = m.parameter("mag_delay", 0.0, "s")
    declination = m.parameter("declination", 0.0, "rad")  # of magnetic north, to the east
    tolerance = m.parameter("field_tolerance", 0.025)  # as a share of the field
    rest_limit = m.parameter("rest_limit", 0.2, "m²/s⁴")  # of `shaking`
    gyro_error = m.disturbance("gyro_error", axes="xyz")  # as a share of the rate

    rate = gyro - gyro_bias
    m.ode(body, rate + gyro_error * ca.norm_2(gyro))
    m.ode(gyro_bias, 0)
    m.ode(sway, accel + body.T @ GRAVITY - ca.cross(rate, sway))
    m.ode(swing, (ca.sumsqr(sway) - swing) / (2 * _MOTION_LASTS))
    activity = (ca.norm_2(accel) + GRAVITY[2]) ** 2 + ca.sumsqr(10 * gyro)
    m.ode(shaking, (activity - shaking) / _MOTION_LASTS)
    m.start(body, rotation_matrix([0, 0, -declination]) @ levelled(accel, mag))

    seen = body @ (mag - mag_delay * ca.cross(rate, mag))
    field, size = _north_and_up(seen), (ca.sumsqr(usual_field) + ca.sumsqr(mag)) / 2 + _TINY
    m.ode(field_change, (ca.sumsqr(field - usual_field) / size - field_change) / _CHANGE_LASTS)
    disturbed = field_change / tolerance**2
    pace = 1 / (0.5 + m.time) + 1 / _FIELD_LASTS
    m.ode(usual_field, (field - usual_field) * pace / ca.sqrt(1 + disturbed**2))
    m.start(usual_field, _north_and_up(levelled(accel) @ mag))

    restless = ca.sqrt(1 + 20 * swing + shaking / 1000)
    m.output("no_sway", sway, "m/s", axes="xyz", std_factor=restless)
    is_resting, has_field = ca.fmax(shaking, activity / 2) < rest_limit, ca.sumsqr(mag) > 0
    m.output("rest", rate, "rad/s", axes="xyz", std_factor=ca.if_else(is_resting, 1, UNUSED))
    north = ca.atan2(seen[0], ca.if_else(has_field, seen[1], 1)) - declination
    doubt = ca.fmin(ca.sqrt(1 + disturbed**4 + ca.sumsqr(gyro) / 10), 1000)
    m.output("north", north, "rad", angle=True, std_factor=ca.if_else(has_field, doubt, UNUSED))
    return m


def _north_and_up(field: ca.SX) -> ca.SX:
    return ca.vertcat(ca.sqrt(ca.sumsqr(field[:2]) + _TINY), field[2])
