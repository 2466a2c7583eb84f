"""The stirred tank reactor of Hicks and Ray (1971), in dimensionless form."""

import casadi as ca

from mhe_ros.model.declaration import Model


def cstr() -> Model:
    m = Model("cstr")
    concentration, temperature = m.state("concentration"), m.state("temperature")
    coolant_flow = m.input("coolant_flow")
    heat_transfer = m.parameter("heat_transfer", default=1.0)  # 1 is a clean jacket
    residence_time, feed_temperature, coolant_temperature = 20.0, 0.395, 0.38

    rate = 300 * concentration * ca.exp(-5 / temperature)
    cooling = 1.95e-4 * heat_transfer * coolant_flow * (temperature - coolant_temperature)
    m.ode(concentration, (1 - concentration) / residence_time - rate)
    m.ode(temperature, (feed_temperature - temperature) / residence_time + rate - cooling)
    m.output("thermometer", temperature)
    return m
