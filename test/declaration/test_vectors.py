import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from mhe_ros import ConfigError, DataError, Estimator, Model, ModelError, levelled, rotation_matrix
from mhe_ros.declaration import rotation as turns

VECTORS = st.lists(st.floats(-1.8, 1.8), min_size=3, max_size=3)


def cart(as_vectors):
    m = Model("cart")
    if as_vectors:
        position, speed = m.state("position", axes="xy"), m.state("speed", size=2)
        push, drag = m.input("push", axes="xy"), m.parameter("drag", [0.1, 0.2], axes="xy")
        m.ode(position, speed)
        m.ode(speed, push - drag * speed)
        m.output("fix", position, axes="xy")
        m.constraint("fence", position, max=[50, 60], axes="xy")
        return m
    positions, speeds = (
        [m.state(f"position_{a}") for a in "xy"],
        [m.state(f"speed_{i}") for i in "01"],
    )
    for i, axis in enumerate("xy"):
        m.ode(positions[i], speeds[i])
        m.ode(
            speeds[i],
            m.input(f"push_{axis}") - m.parameter(f"drag_{axis}", 0.1 * (i + 1)) * speeds[i],
        )
        m.output(f"fix_{axis}", positions[i])
        m.constraint(f"fence_{axis}", positions[i], max=50 + 10 * i)
    return m


WHOLES = {
    "states": {
        "position": {"initial": [1, 2], "std": 1},
        "speed": {"initial": 0, "std": 1, "noise": 0.1},
        "speed_1": {"noise": 0.2},
    },
    "parameters": {"drag": {"std": 0.1}},
    "measurements": {"fix": {"std": [0.1, 0.2]}},
}


def test_vectors_give_the_numbers_of_their_parts():
    states = {f"position_{a}": {"initial": i + 1, "std": 1} for i, a in enumerate("xy")}
    states |= {f"speed_{i}": {"initial": 0, "std": 1, "noise": 0.1 * (i + 1)} for i in (0, 1)}
    parts = {
        "states": states,
        "parameters": {"drag_x": {"std": 0.1}, "drag_y": {"std": 0.1}},
        "measurements": {"fix_x": {"std": 0.1}, "fix_y": {"std": 0.2}},
    }
    whole, apart = Estimator(cart(True), WHOLES), Estimator(cart(False), parts)
    for k, (y, u) in enumerate(np.random.default_rng(0).normal(1, 0.1, (20, 2, 2))):
        found, expected = whole.step(k, {"fix": y}, {"push": u}), apart.step(k, y, u)
    assert found.names == expected.names
    assert_allclose(found.values, expected.values, rtol=1e-9)
    assert_array_equal(found["position"], [found["position_x"], found["position_y"]])
    assert_array_equal(found.std("drag"), found.stds[4:])
    whole.set_noise({"measurements.fix.std": 0.3})
    assert whole.noise["measurements.fix_y.std"] == 0.3
    with pytest.raises(DataError, match="'fix' has 3 values, and needs 2"):
        whole.step(30, {"fix": [1, 2, 3]})


@pytest.mark.parametrize(
    ("declare", "words"),
    [
        (lambda m, v, r: m.ode(v, v[:2]), "have size 3, and has size 2"),
        (lambda m, v, r: m.ode(v, v[0]), "have size 3, and has size 1"),
        (lambda m, v, r: m.ode(r, r), "have size 3, and has the shape 3 x 3"),
        (lambda m, v, r: m.output("y", v), "of size 1, and has size 3"),
        (lambda m, v, r: m.output("y", v, axes="xy"), "have size 2, and has size 3"),
        (lambda m, v, r: m.output("y", v, rotation=True), "3 x 3 matrix, and has size 3"),
        (lambda m, v, r: m.parameter("p", [1, 2], size=3), "has size 2, and needs size 3"),
        (lambda m, v, r: m.state("s", axes="xy", size=3), "has 2 axes, and the size 3"),
        (lambda m, v, r: m.state("s", size=0), "whole number from 1"),
        (lambda m, v, r: m.state("s", 3), "write `size=3`"),
        (lambda m, v, r: m.input("v_y"), "'v_y' is declared twice"),
        (lambda m, v, r: m.lookup(v[0], [0, 1], v), "2 points in its grid, and 3 values"),
        (lambda m, v, r: m.lookup(v[0], [1, 0, 2], v), "increase"),
        (lambda m, v, r: m.start(v, v), "only inputs and parameters"),
    ],
)
def test_a_wrong_declaration_is_named(declare, words):
    m = Model("wrong")
    with pytest.raises(ModelError, match=words):
        declare(m, m.state("v", axes="xyz"), m.rotation("r"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"measurements": {"fix": {"std": [1, 2, 3]}}}, "has 3 values, and 'fix' has 2 parts"),
        ({"measurements": {"fix": {"std": 1, "gat": 3}}}, "measurements.fix.gat: unknown key"),
        ({"measurements": {"fixx": {"std": 1}}}, "did you mean 'fix"),
        ({"measurements": {"fix": {"std": -1}}}, "measurements.fix.std: must be at least 0"),
        ({"measurements": {"fix": {"std": 1, "constant": 0, "topic": "a"}}}, "has no source"),
        ({"rate": "fast"}, "expected `inputs`"),
        ({"datum": [120, 40]}, "swapped"),
    ],
)
def test_a_wrong_entry_of_a_whole_is_named_once(change, words):
    with pytest.raises(ConfigError) as error:
        Estimator(cart(True), WHOLES | change)
    assert str(error.value).count(words) == 1


@given(st.floats(-1, 5))
def test_lookup_is_numpys_interpolation(at):
    grid, values = [0, 0.5, 2, 4], [1, -1, 3, 2]
    assert float(Model("m").lookup(at, grid, values)) == pytest.approx(np.interp(at, grid, values))


def test_a_tables_values_are_estimated_along_the_time():
    m = Model("table")
    x, values = m.state("x"), m.parameter("values", 0.0, size=3)
    m.ode(x, ca.cos(m.time))
    m.output("y", m.lookup(m.time, [0, 2, 4], values) + x)
    config = {
        "states": {"x": {"initial": 0, "std": 0}},
        "parameters": {"values": {"std": 10}},
        "measurements": {"y": {"std": 0.001}},
    }
    for method in ({}, {"method": "one_step_ahead"}, {"method": "converged", "objective": "mix"}):
        estimator = Estimator(m, config | method | {"horizon": 30 if "objective" in method else 3})
        for t in np.arange(0, 4, 0.25):
            last = estimator.step(1e6 + t, [np.interp(t, [0, 2, 4], [1, 3, 2]) + np.sin(t)])
        assert_allclose(last["values"], [1, 3, 2], atol=1e-3)
        assert last["x"] == pytest.approx(np.sin(t), abs=1e-5)


@given(VECTORS)
def test_rotations_as_expressions_are_scipys(vector):
    expected, matrix = Rotation.from_rotvec(vector), rotation_matrix(vector)
    assert_allclose(ca.evalf(matrix), expected.as_matrix(), atol=1e-12)
    assert_allclose(
        turns.matrix_of(turns.small_turn(ca.DM(vector))), expected.as_matrix(), atol=1e-7
    )
    found = ca.evalf(turns.vector_of(turns.quaternion_of(matrix))).full().ravel()
    assert_allclose(found, vector, atol=1e-9)
    up, north = (ca.SX(expected.inv().apply(v)) for v in ([0, 0, 9.0], [0, 2.0, -4.0]))
    assert_allclose(ca.evalf(levelled(up, north)), expected.as_matrix(), atol=1e-7)
