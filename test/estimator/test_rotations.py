import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from mhe_ros import ConfigError, Estimator, Model, to_dataframe
from mhe_ros.config.parse import parse_config
from mhe_ros.estimator.estimator import inside_of
from mhe_ros.methods.optimisers import stages
from mhe_ros.solver.shooting import WHOLE_WINDOW
from support.bodies import BIAS, MOUNTING, PERIOD, error_of, follow, settings, tumble, tumbling

BOTH = {
    "parameters": {"bias": {"std": 0.05}, "mounting": {"std": 0.5}},
    "measurements": {"orientation": {"std": 0.02}, "camera": {"std": [0.02, 0.03, 0.04]}},
}


@pytest.fixture(scope="module")
def estimator():
    return Estimator(tumbling(), settings())


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"method": "ekf"},
        {"method": "converged"},
        {"method": "one_step_ahead"},
        {"method": "full_information"},
        {"method": "converged", "objective": "mix"},
        {"arrival": "filter"},
        {"arrival": "smoothing"},
        {"integrator": "radau"},
        {"integrator": "midpoint"},
    ],
    ids=str,
)
def test_every_method_follows_a_tumbling_body(changes):
    rows = tumble(0, 25 if "objective" in changes else 60)
    found = follow(Estimator(tumbling(), settings(**changes)), rows)
    sizes = [error_of(e, row[1]) / e.std("attitude") for e, row in zip(found, rows, strict=True)]
    assert np.abs(sizes).max() < 4.5 and found[-1].std("attitude").max() < 0.012
    assert (np.abs(found[-1]["bias"] - BIAS) < 4 * found[-1].std("bias")).all()
    assert {e.status for e in found} == {"ok"}


def test_a_discrete_model_gives_the_same(estimator):
    estimator.reset()
    config = settings(inputs={"gyro": {"noise": 0.01 / PERIOD**0.5}})
    rows = tumble(1)
    found, expected = (follow(e, rows)[-1] for e in (Estimator(tumbling(True), config), estimator))
    assert_allclose(found.values, expected.values, atol=3e-4)
    assert_allclose(found.stds, expected.stds, rtol=0.02)


@given(st.lists(st.floats(-6, 6), min_size=3, max_size=3))
def test_many_turns_about_any_axis_are_scipys(estimator, rate):
    estimator.reset()
    for k in range(40):
        last = estimator.step(k * PERIOD, None, {"gyro": rate})
    expected = Rotation.from_rotvec(np.array(rate) * last.t)
    assert np.abs(error_of(last, expected)).max() < 1e-8
    assert (
        np.abs(error_of(estimator.predict(last.t + 1), Rotation.from_rotvec(rate) * expected)).max()
        < 1e-8
    )


def test_the_sign_of_a_quaternion_does_not_matter(estimator):
    results = []
    for signs in (np.ones(30), np.random.default_rng(0).choice([-1, 1], 30)):
        estimator.reset()
        for (t, _, y, u), sign in zip(tumble(2, 30), signs, strict=True):
            last = estimator.step(t, {"orientation": sign * y.as_quat()}, u)
        results.append(last.values)
    assert_allclose(*results, atol=1e-12)
    assert estimator.step(9, {"orientation": [0, 0, 0, 0]}).status.startswith("predicted; invalid")


def test_the_bands_hold_the_truth(estimator):
    squares = []
    for seed in range(150):
        estimator.reset()
        rows = tumble(seed, 12, bias=(bias := np.random.default_rng([seed, 1]).normal(0, 0.05, 3)))
        last = follow(estimator, rows)[-1]
        error = np.concatenate([error_of(last, rows[-1][1]), last["bias"] - bias])
        squares.append(error @ np.linalg.solve(last.covariance, error))
    assert np.mean(squares) == pytest.approx(6, abs=0.8)


@pytest.mark.parametrize("method", ["rti", "ekf", "converged"])
def test_the_first_estimate_is_right_from_any_start(method):
    estimator = Estimator(tumbling(), settings(method=method, states={"attitude": {"std": 3}}))
    half_turns = Rotation.from_rotvec(np.pi * np.eye(3))
    for start in [*half_turns, *Rotation.random(10, np.random.default_rng(0))]:
        estimator.reset()
        rows = tumble(0, 3, start=start)
        for found, row in zip(follow(estimator, rows), rows, strict=True):
            assert np.abs(error_of(found, row[1])).max() < 0.06 and found.stds[:3].max() < 0.021


def test_a_heading_that_nothing_sees_keeps_its_band_even_upside_down():
    config = settings(states={"attitude": {"std": 2}}, measurements={"up": {"std": 0.02}})
    estimator, random = Estimator(tumbling(), config), np.random.default_rng(0)
    for t, truth, _, u in tumble(0, 100, start=Rotation.from_rotvec([np.pi, 0, 0])):
        up = truth.inv().apply([0, 0, 1])
        found = estimator.step(t, {"up": random.normal(up, 0.02)}, u)
        assert np.linalg.norm(found.rotation("attitude").inv().apply([0, 0, 1]) - up) < 0.08
        assert found.std("attitude_z") > 1.5


def with_camera(estimator, rows, mounting=MOUNTING):
    for t, truth, y, u in rows:
        last = estimator.step(t, {"orientation": y, "camera": (truth * mounting).as_matrix()}, u)
    return last


@pytest.mark.parametrize("angle", [0.5, 3.0])
def test_a_mounting_is_estimated(angle):
    mounting = Rotation.from_rotvec(angle * np.array([0.6, 0, 0.8]))
    parameters = BOTH["parameters"] | {"mounting": {"std": angle}}
    last = with_camera(
        Estimator(tumbling(), settings(**BOTH | {"parameters": parameters})), tumble(3), mounting
    )
    assert (np.abs(error_of(last, mounting, "mounting")) < 3 * last.std("mounting")).all()
    assert last.std("mounting").max() < 0.01


@pytest.mark.parametrize("integrator", ["rk4", "midpoint", "radau", None])
def test_the_jacobians_are_finite_differences_and_casadis(integrator):
    config = settings(
        **BOTH, **({"integrator": {"method": integrator, "substeps": 8}} if integrator else {})
    )
    estimator = Estimator(tumbling(not integrator), config)
    with_camera(estimator, tumble(4, 2))
    solver = inside_of(estimator).solver
    problem, point = solver.problem, solver.window.point
    point[:2, :9] += np.random.default_rng(0).normal(0, 0.4, (2, 9))

    def values(change):
        point[0, :9] += change
        solver.linearise(WHOLE_WINDOW)
        point[0, :9] -= change
        return np.append(problem.linear.defect[0, :3], problem.linear.value[0])

    expected = np.transpose([(values(step) - values(-step)) / 2e-6 for step in 1e-6 * np.eye(9)])
    found = values(0)
    jacobian = np.vstack([problem.linear.transition[0], problem.linear.jacobian[0]])[:, :9]
    assert_allclose(jacobian, expected, atol=1e-3 if integrator == "midpoint" else 1e-6)
    symbolic = stages.symbolic_model(parse_config(config, tumbling(not integrator)), problem)
    held, lengths = stages.steps_of(problem, 0)
    end = symbolic.interval(len(lengths))(point[0, :9], [], held, lengths).full().ravel()
    outputs = symbolic.node(point[0, :9], [], stages.knowns_at(problem, 1)[0]).full().ravel()
    assert_allclose(np.append(end - point[1, :3], outputs), found, atol=1e-9)


def test_late_readings_give_the_result_of_punctual_ones(estimator):
    rows = tumble(5, 20)
    estimator.reset()
    expected = follow(estimator, rows)[-1]
    estimator.reset()
    for k, (t, _, y, u) in enumerate(rows):
        estimator.set_input(t - PERIOD * bool(k), u)
        if k != 17:
            estimator.step(t, {"orientation": y})
    found = estimator.insert(rows[17][0], {"orientation": rows[17][2]})
    assert np.abs(error_of(found, expected.rotation("attitude")) / found.stds[:3]).max() < 0.02


def test_a_checkpoint_goes_on_and_the_window_is_in_rotation_vectors(estimator, tmp_path):
    estimator.reset()
    rows = tumble(6, 20)
    follow(estimator, rows[:10])
    estimator.save(tmp_path / "saved")
    expected = follow(estimator, rows[10:])
    estimator.load(tmp_path / "saved")
    assert_array_equal(follow(estimator, rows[10:])[-1].values, expected[-1].values)
    for vector, row in zip(estimator.window().x, rows[-5:], strict=True):
        assert (Rotation.from_rotvec(vector) * row[1].inv()).magnitude() < 0.04
    pytest.importorskip("pandas")
    row, rotation = to_dataframe(expected).iloc[-1], expected[-1].rotation("attitude")
    assert row["attitude_yaw"] == pytest.approx(rotation.as_euler("xyz")[2])


def test_set_state_takes_a_quaternion(estimator):
    estimator.reset()
    follow(estimator, tumble(0, 5))
    estimator.set_state({"attitude": MOUNTING.as_quat()}, {"attitude": 0.01})
    assert np.abs(error_of(estimator.predict(0.4 + 1e-9), MOUNTING)).max() < 1e-6


@pytest.mark.parametrize(
    "initial", [[0, 0, np.pi / 2], [0, 0, 0.5**0.5, 0.5**0.5], {"rpy": [0, 0, np.pi / 2]}]
)
def test_the_forms_of_an_initial_rotation(initial):
    config = parse_config(settings(states={"attitude": {"initial": initial, "std": 1}}), tumbling())
    assert_allclose([v.initial for v in config.states], [0, 0, np.pi / 2])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"states": {"attitude": {"std": 1, "max": 1}}}, "a rotation has no bounds"),
        ({"states": {"attitude": {"std": 1, "initial": [1, 2]}}}, "a quaternion"),
        ({"measurements": {"orientation_z": {"std": 1}}}, "read whole"),
        ({"parameters": {"mounting_x": {"std": 1}}}, "estimated whole"),
    ],
)
def test_what_a_rotation_cannot_have_is_refused(change, words):
    with pytest.raises(ConfigError, match=words):
        parse_config(settings(**change), tumbling())


@pytest.mark.parametrize("hold", ["after", "before", "linear"])
@pytest.mark.parametrize("integrator", ["rk4", "midpoint"])
def test_the_running_prediction_is_a_sample_without_readings(hold, integrator):
    m = Model("swing")
    x, push, drag = m.state("x", size=2), m.input("push"), m.parameter("drag", 0.3)
    m.ode(x, [x[1], push - x[0] - drag * x[1] + m.disturbance("wind")])
    m.output("y", x[0])
    config = {
        "rate": "inputs",
        "period": 0.01,
        "integrator": integrator,
        "states": {"x": {"initial": 1, "std": 1, "noise": 0.1}},
        "parameters": {"drag": {"std": 0.1}},
        "disturbances": {"wind": {"std": 0.2}},
        "inputs": {"push": {"noise": 0.3, "hold": hold}},
        "measurements": {"y": {"std": 0.1}},
    }
    estimator = Estimator(m, config)
    estimator.step(0, [0.5], [0])
    for k in [*range(1, 20), *range(21, 40), 20, *range(40, 50)]:  # One input is late.
        estimator.set_input(0.02 * k, [np.sin(k)])
        estimator.predict(0.02 * k + 0.013 * (k % 3))
    found, expected = estimator.predict(1.2), estimator.step(1.2, None)
    assert_allclose(found.values, expected.values, atol=1e-5)
    assert_allclose(found.covariance, expected.covariance, atol=2e-5)


@pytest.mark.parametrize("method", ["ekf", "rti"])
def test_large_corrections_about_one_axis_give_the_kalman_filter(method):
    model = Model("turntable")
    model.ode(table := model.rotation("table"), model.input("rate", axes="xyz"))
    model.output("seen", table, rotation=True)
    states = {"table": {"initial": 0, "std": 0.3, "noise": 0.5}}
    config = {"method": method, "states": states, "measurements": {"seen": {"std": 0.2}}}
    estimator, angle, variance = Estimator(model, config), -0.3, 0.3**2 - 0.5**2
    for t, reading in enumerate([0.1, 1.0, 0.4, 1.9, 1.1]):
        angle, variance = angle + 0.3, variance + 0.5**2
        gain = variance / (variance + 0.2**2)
        angle, variance = angle + gain * (reading - angle), (1 - gain) * variance
        found = estimator.step(t, {"seen": [0, 0, reading]}, {"rate": [0, 0, 0.3]})
        assert (found["table_z"], found.std("table_z")) == pytest.approx(
            (angle, variance**0.5), abs=5e-3
        )
