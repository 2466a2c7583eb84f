import math

import casadi as ca
import numpy as np
import pytest

from mhe_ros import Estimator, Model, ModelError, linear_model
from mhe_ros.estimator.estimator import inside_of


@pytest.mark.parametrize(
    "mistake, message",
    [
        (lambda m, x: m.state("x"), "declared twice"),
        (lambda m, x: m.state(""), "printable text"),
        (lambda m, x: m.check(), r"no ode\(\) or next\(\) was given for x"),
        (lambda m, x: m.ode(2 * x, 0), r"a symbol that state\(\) returned"),
        (lambda m, x: m.ode(x, ca.SX.sym("k")), "'k', which this model did not declare"),
        (lambda m, x: m.ode(x, ca.vertcat(x, x)), "must be a scalar"),
        (lambda m, x: m.ode(x, ca.MX.sym("k")), "SX expression, not MX"),
        (lambda m, x: m.ode(x, math.nan), "use casadi.sqrt"),
        (lambda m, x: (m.ode(x, 0), m.next(m.state("y"), 0)), "cannot be mixed"),
        (
            lambda m, x: (m.ode(x, 0), m.algebraic("z"), m.check()),
            "1 algebraic states and 0 equations",
        ),
        (lambda m, x: m.output("y", m.disturbance("w")), "uses the disturbance 'w'"),
        (lambda m, x: m.constraint("c", x), "needs min, max or both"),
        (
            lambda m, x: linear_model(A=np.eye(2), C=[1, 2, 3]),
            r"C must be finite and of shape \(1, 2\)",
        ),
        (lambda m, x: linear_model(A=1, C=1, X=([[1], [2]], [1])), "h of X"),
    ],
)
def test_mistakes_are_named(mistake, message):
    m = Model("m")
    with pytest.raises(ModelError, match=message):
        mistake(m, m.state("x"))


def test_names_never_reach_generated_code():
    name = '*/ #error "x" /* é\\'
    m = Model(name)
    x = m.state(name)
    m.ode(x, -0.123 * x)
    m.output(name, x)
    config = {"states": {name: {"initial": 0, "std": 1}}, "measurements": {name: {"std": 1}}}
    estimator = Estimator(m, config)
    assert estimator.step(0, {name: 2})[name] == pytest.approx(1)
    assert inside_of(estimator).solver.problem.plant.dynamics.handle == -1


def test_a_number_is_no_unit():
    with pytest.raises(ModelError, match=r"unit of 'x' is text.*size="):
        Model("point").state("x", 3)
