import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from mhe_ros import Estimator, Model, ModelError
from mhe_ros.config.parse import load_config, parse_config
from mhe_ros.models import BUILT_IN
from mhe_ros.simulation.simulator import Simulator
from support.files import example
from support.linear import run, values
from support.systems import oscillator, simulated

STAGE, PUSH = np.array([0.8, -0.3, 0.4, 0.1]), np.array([0.5])
CASES = [
    ("rk4", False),
    *((method, dae) for method in ("implicit_euler", "radau") for dae in (False, True)),
]


def simulator(method, is_dae):
    model, config = oscillator(is_dae, integrator=method)
    return Simulator(parse_config(config, model), PUSH)


def exact(is_dae, span):
    def rate(_, state):
        (x, v), (damping, gust) = state, STAGE[2:]
        force = spring = x + 0.3 * x**3
        if is_dae:
            force = brentq(lambda f: f + 0.2 * f**3 - spring - 0.05, -9, 9, xtol=1e-15)
        return v, 0.5 - force - damping * v + (1 + 0.5 * x**2) * gust

    return solve_ivp(rate, (0, span), STAGE[:2], "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]


@pytest.mark.parametrize("method, is_dae", CASES)
def test_the_order_of_convergence(method, is_dae):
    plant, truth = simulator(method, is_dae), exact(is_dae, 1.0)
    coarse, fine = (
        np.linalg.norm(plant.advance(STAGE, PUSH, 1.0, h)[:2] - truth) for h in (1 / 16, 1 / 32)
    )
    assert np.log2(coarse / fine) == pytest.approx(
        {"rk4": 4, "implicit_euler": 1, "radau": 5}[method], abs=0.2
    )


@pytest.mark.parametrize("method, is_dae", CASES)
def test_sensitivities_equal_finite_differences(method, is_dae):
    plant = simulator(method, is_dae)

    def differences(function, at):
        return (
            np.array([function(at + d) - function(at - d) for d in 1e-6 * np.eye(len(at))]).T / 2e-6
        )

    expected = differences(lambda v: plant.advance(v, PUSH, 1.0, 0.3)[:2], STAGE)
    plant.advance(STAGE, PUSH, 1.0, 0.3)
    assert_allclose(plant.problem.linear.transition[0], expected, atol=1e-8)
    expected = differences(lambda s: plant.observe(s, PUSH)[0], STAGE[:3])
    assert_allclose(plant.observe(STAGE[:3], PUSH)[1][:, :3], expected, atol=1e-8)


def test_a_long_gap_is_sub_stepped():
    model, config = oscillator(
        states={"x": {"initial": 0.8, "std": 1}, "v": {"initial": -0.3, "std": 1}}
    )
    model.dynamics["v"] += 0.1 * (1 + 0.5 * model.states[0].expression ** 2)
    estimator = Estimator(model, config)
    estimator.step(0, None)
    assert_allclose(estimator.step(20, None, PUSH).x, exact(False, 20), atol=1e-4)


@pytest.mark.parametrize("integrator, status", [("rk4", "too_stiff"), ("radau", "ok")])
def test_stiffness_is_reported(integrator, status, caplog):
    m = Model("stiff")
    slow, fast = m.state("slow"), m.state("fast")
    m.ode(slow, -0.1 * slow)
    m.ode(fast, 1000 * (slow - fast))
    m.output("y", fast)
    states = {name: {"initial": 1, "std": 0.1, "noise": 0.01} for name in ("slow", "fast")}
    config = {
        "period": 1,
        "integrator": integrator,
        "states": states,
        "measurements": {"y": {"std": 0.01}},
    }
    last = run(Estimator(m, config), np.exp(-0.1 * np.arange(10)))[-1]
    assert last.status == status and last["slow"] == pytest.approx(np.exp(-0.9), abs=1e-3)
    assert caplog.text.count("too stiff for rk4") == (integrator == "rk4")


def dae(*equations, discrete=False, **algebraics):
    m = Model("dae")
    x, a, b = m.state("x"), m.algebraic("a"), m.algebraic("b")
    m.next(x, x - 0.1 * a) if discrete else m.ode(x, -0.1 * a)
    for equation in equations:
        m.equation(equation(x, a, b))
    m.output("y", b)
    states = {"x": {"initial": 4, "std": 0.1, "noise": 0.01}}
    return Estimator(
        m, {"states": states, "algebraics": algebraics, "measurements": {"y": {"std": 0.1}}}
    )


@pytest.mark.parametrize("bound, root", [({"min": 0}, 2), ({"max": 0}, -2)])
def test_consistent_initial_values_respect_bounds(bound, root):
    estimate = dae(lambda x, a, b: a**2 - x, lambda x, a, b: ca.exp(b) - x, a=bound).step(0, None)
    assert_allclose(estimate.z, [root, np.log(4)])
    assert_allclose([estimate.std("a"), estimate.std("b")], [0.1 / 4, 0.1 / 4])


def test_a_discrete_model_with_algebraic_states():
    estimator = dae(lambda x, a, b: a**2 - x, lambda x, a, b: b - a, discrete=True, a={"min": 0})
    assert run(estimator, [None] * 2)[1]["x"] == pytest.approx(3.8)


@pytest.mark.parametrize("second", [lambda x, a, b: x - 4, lambda x, a, b: 2 * (a + b) - x])
def test_a_singular_system_names_its_equations(second):
    with pytest.raises(ModelError, match="equation 2"):
        dae(lambda x, a, b: a + b - x / 2, second)


def test_equations_without_a_solution():
    with pytest.raises(ModelError, match=r"found no algebraic states.*equation 1"):
        dae(lambda x, a, b: ca.exp(a) + x, lambda x, a, b: b)


def test_the_column_follows_its_feed():
    model, config = BUILT_IN["column"](), example("column", starts=1, horizon=8)
    assert len(model.states) >= 80 and len(model.algebraics) >= 40
    truth, y, u = simulated(model, config, 40, start={"feed_fraction": 0.46})
    estimates = run(Estimator(model, config), y, u, load_config("column").period)
    assert {e.status for e in estimates} == {"ok"}
    assert (np.abs(values(estimates)[-1] - truth[-1]) < 4 * estimates[-1].stds).all()
    assert estimates[-1].std("feed_fraction") < 0.005
