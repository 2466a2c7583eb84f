"""The stirred tank reactor of Hicks and Ray (1971), in dimensionless form."""

from typing import Any

import casadi as ca

from mhe_ros.declaration.user_model import Model


def rates(
    concentration: Any, temperature: Any, coolant_flow: Any, heat_transfer: Any = 1.0
) -> tuple[Any, Any]:
    """Of the concentration and the temperature, for symbols or numbers."""
    residence_time, feed_temperature, coolant_temperature = 20.0, 0.395, 0.38
    rate = 300 * concentration * ca.exp(-5 / temperature)
    cooling = 1.95e-4 * heat_transfer * coolant_flow * (temperature - coolant_temperature)
    return (
        (1 - concentration) / residence_time - rate,
        (feed_temperature - temperature) / residence_time + rate - cooling,
    )


def cstr() -> Model:
    m = Model("cstr")
    concentration, temperature = m.state("concentration"), m.state("temperature")
    coolant_flow = m.input("coolant_flow")
    heat_transfer = m.parameter("heat_transfer", default=1.0)  # 1 is a clean jacket
    reacting, warming = rates(concentration, temperature, coolant_flow, heat_transfer)
    m.ode(concentration, reacting)
    m.ode(temperature, warming)
    m.output("thermometer", temperature)
    return m
