"""The gas-phase reaction 2A → B of Ji et al. (2013), seen through the total pressure."""

from mhe_ros.declaration.user_model import Model


def batch_reactor() -> Model:
    m = Model("batch_reactor")
    a, b = m.state("pressure_a"), m.state("pressure_b")
    rate = m.parameter("k", default=0.16) * a**2
    m.ode(a, -2 * rate)
    m.ode(b, rate)
    m.output("pressure", a + b)
    return m
