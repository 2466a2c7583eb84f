import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mhe_ros import Estimator, Model, linear_model
from mhe_ros.checking.diagnosis import check
from mhe_ros.checking.observability import blind_spots_of_window
from mhe_ros.config.parse import parse_config
from mhe_ros.estimator.estimator import inside_of
from mhe_ros.estimator.step_grid import steps_of
from support.files import example, write_yaml


def lag(rate, **settings):
    m = Model("lag")
    x, u, k1, k2 = m.state("x"), m.input("u"), m.parameter("k1"), m.parameter("k2")
    m.ode(x, rate(x, u, k1, k2))
    m.output("y", x)
    return m, {
        "period": 0.1,
        "states": {"x": {"initial": 1, "std": 1, "noise": 0.01}},
        "parameters": {name: {"initial": 1, "std": 0.5} for name in ("k1", "k2")},
        "measurements": {"y": {"std": 0.01}},
    } | settings


def diagnose(model, config):
    return check(parse_config(config, model))


@pytest.mark.parametrize(
    "rate, words",
    [
        (lambda x, u, k1, k2: k1 * u - k2 * x, []),
        (lambda x, u, k1, k2: u - k1 * k2 * x, ["only k1 · k2 is identifiable"]),
        (lambda x, u, k1, k2: u - k1 / k2 * x, ["only k1 / k2 is identifiable"]),
        (lambda x, u, k1, k2: u - (k1 + k2) * x, ["only k1 + k2 is identifiable"]),
        (lambda x, u, k1, k2: u - (k1 + 2 * k2) * x, ["changing k1 by +1, k2 by -0.5 together"]),
        (lambda x, u, k1, k2: u - k1 * x, ["k2 has no effect on any reading"]),
    ],
)
def test_identifiability(rate, words):
    spots = diagnose(*lag(rate)).blind_spots
    assert len(spots) == len(words) and all(
        s.words.startswith(w) for s, w in zip(spots, words, strict=True)
    )


@pytest.mark.parametrize(
    "A, C, blind, fades",
    [
        ([[0, 1], [0, 0]], [1, 0], None, None),
        ([[0, 1], [0, 0]], [0, 1], {"x1"}, False),
        ([[-1, 0], [0, -2]], [1, 0], {"x2"}, True),
        ([[0, 0], [0, 0]], [1, 1], {"x1", "x2"}, False),
        ([[3, 0], [0, -1]], [1e-6, 1e3], None, None),
    ],
)
def test_observability(A, C, blind, fades):
    states = {name: {"initial": 0, "std": 1, "noise": 0.1} for name in ("x1", "x2")}
    config = {"period": 0.1, "states": states, "measurements": {"y1": {"std": 0.1}}}
    spots = diagnose(linear_model(A=A, C=C, discrete=False), config).blind_spots
    assert [(set(spot.change), spot.fades) for spot in spots] == ([(blind, fades)] if blind else [])


@pytest.mark.parametrize("speed, warning", [(1, None), (30, "Set `substeps: "), (300, "too stiff")])
def test_a_step_that_is_too_long(speed, warning):
    model, config = lag(lambda x, u, k1, k2: speed * (k1 * u - k2 * x))
    config["integrator"] = {"substeps": 2}
    warnings = diagnose(model, config).warnings
    assert len(warnings) == bool(warning) and all(warning in text for text in warnings)
    if speed == 30:
        enough = int(warnings[0].split("substeps: ")[1].split("`")[0])
        assert not diagnose(model, config | {"integrator": {"substeps": enough}}).warnings


def test_a_log_without_excitation_shows_less(cli, tmp_path):
    (tmp_path / "idle.csv").write_text("time,Q1,T1\n" + "".join(f"{k},0,22\n" for k in range(200)))
    config = example("tclab")
    config["parameters"]["Ub"], config["parameters"]["CpS"] = (
        {"initial": 0.01, "std": 0.01},
        {"initial": 0.2, "std": 0.1},
    )
    printed = cli("check", write_yaml("c.yaml", config), "idle.csv")
    assert "200" in printed and "1 Hz" in printed and "not identifiable" in printed
    assert "has no column 'speed'" in cli("check", "plaza2", "idle.csv", status=2)


def test_a_window_loses_observability_with_its_excitation():
    estimator = Estimator(*lag(lambda x, u, k1, k2: k1 * u - k2 * x, horizon=10))
    found = []
    for k in range(40):
        estimator.step(0.1 * k, 1 if k < 20 else 0.9 ** (k - 19), [1 - (k >= 20)])
        found.append(blind_spots_of_window(inside_of(estimator)))
    assert not found[24] and found[-1] == ["k1 has no effect on any reading"]


def test_a_scale_symmetry_lasts_and_takes_the_state_along():
    m = Model("scaled")
    x = m.state("x")
    m.ode(x, m.parameter("drive") * m.input("u") - x)
    m.output("y", m.parameter("sensitivity") * x)
    config = {
        "period": 0.5,
        "states": {"x": {"initial": 0, "std": 0, "noise": 0.01}},
        "parameters": {name: {"initial": 1, "std": 0.5} for name in ("drive", "sensitivity")},
        "measurements": {"y": {"std": 0.02}},
    }
    (spot,) = diagnose(m, config).blind_spots
    assert (set(spot.change), spot.carries, spot.fades) == ({"drive", "sensitivity"}, ("x",), False)


@given(st.lists(st.sampled_from([0.2, 0.45, 0.6, 0.97, 1.04, 1.5, 2.08]), min_size=1, max_size=30))
def test_a_discrete_model_takes_the_steps_of_the_estimator(gaps):
    counter = Model("counter")
    counter.next(count := counter.state("count"), count + 1)
    counter.output("y", count)
    config = {"period": 1, "states": {"count": {"initial": 0, "std": 0}}}
    estimator = Estimator(counter, config | {"measurements": {"y": {"std": 1e3}}})
    times = np.cumsum([0, *gaps]).tolist()
    assert steps_of(times, [True] * len(times), 1) == [
        estimator.step(t, [t])["count"] for t in times
    ]
