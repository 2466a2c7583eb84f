"""A methanol and n-propanol distillation column, as an index-1 DAE.

Forty trays, the condenser (stage 0) and the reboiler (stage 41). Every stage has a methanol
fraction and every tray a liquid holdup: 82 differential states. The trays and the reboiler have a
temperature, which the bubble-point equation determines: 41 algebraic states. The vapour flow is
constant along the column, and the condenser and reboiler keep their levels.
"""

import casadi as ca

from mhe_ros.declaration.user_model import Model

TRAYS, FEED_TRAY = 40, 21
THERMOMETERS = (8, 15, 21, 28, 35)
# Boiling point at 1 bar in K, and heat of vaporisation over the gas constant in K; rounded.
METHANOL, PROPANOL = (337.7, 4350.0), (370.3, 5200.0)


def vapour_pressure(liquid: tuple[float, float], celsius: ca.SX) -> ca.SX:
    """In bar, by Clausius and Clapeyron."""
    boiling_point, heat = liquid
    return ca.exp(heat * (1 / boiling_point - 1 / (celsius + 273.15)))


def column() -> Model:
    m = Model("column")
    reboiler = TRAYS + 1
    fraction = [m.state(f"x{i}") for i in range(reboiler + 1)]
    holdup = {i: m.state(f"holdup{i}", unit="mol") for i in range(1, reboiler)}
    temperature = {i: m.algebraic(f"T{i}", unit="°C") for i in range(1, reboiler + 1)}
    reflux, boilup = m.input("reflux", unit="mol/s"), m.input("boilup", unit="mol/s")
    feed = m.parameter("feed", default=0.1, unit="mol/s")
    feed_fraction = m.parameter("feed_fraction", default=0.5)
    efficiency = m.parameter("efficiency", default=0.35)
    drum_holdup, weir = 50.0, 0.02

    vapour: dict[int, ca.SX] = {}
    for i in range(1, reboiler + 1):
        pressure = 1 + 0.002 * i
        light = fraction[i] * vapour_pressure(METHANOL, temperature[i]) / pressure
        heavy = (1 - fraction[i]) * vapour_pressure(PROPANOL, temperature[i]) / pressure
        m.equation(light + heavy - 1)
        vapour[i] = fraction[i] + (1 if i == reboiler else efficiency) * (light - fraction[i])
    liquid = {0: reflux} | {i: weir * holdup[i] ** 1.5 for i in holdup}  # Francis's weir formula

    m.ode(fraction[0], boilup * (vapour[1] - fraction[0]) / drum_holdup)
    for i in holdup:
        fed = feed if i == FEED_TRAY else 0
        m.ode(holdup[i], liquid[i - 1] + fed - liquid[i])
        gain = liquid[i - 1] * (fraction[i - 1] - fraction[i]) + fed * (feed_fraction - fraction[i])
        m.ode(fraction[i], (gain + boilup * (vapour[i + 1] - vapour[i])) / holdup[i])
    gain = liquid[TRAYS] * (fraction[TRAYS] - fraction[reboiler])
    m.ode(
        fraction[reboiler], (gain - boilup * (vapour[reboiler] - fraction[reboiler])) / drum_holdup
    )
    for i in THERMOMETERS:
        m.output(f"thermometer{i}", temperature[i], unit="°C")
    return m
