"""One heater of the Temperature Control Lab, with its sensor as a second heat capacity."""

from mhe_ros.declaration.user_model import Model


def tclab() -> Model:
    m = Model("tclab")
    heater, sensor = m.state("TH", unit="°C"), m.state("TS", unit="°C")
    power = m.input("Q1", unit="%")
    ambient = m.parameter("Ta", unit="°C")
    to_air, to_sensor = m.parameter("Ua", unit="W/K"), m.parameter("Ub", unit="W/K")
    heater_capacity = m.parameter("CpH", unit="J/K")
    sensor_capacity = m.parameter("CpS", unit="J/K")
    watts_per_percent = 0.032

    exchange = to_sensor * (heater - sensor)
    heating = to_air * (ambient - heater) - exchange + watts_per_percent * power
    m.ode(heater, heating / heater_capacity)
    m.ode(sensor, exchange / sensor_capacity)
    m.output("T1", sensor, unit="°C")
    return m
