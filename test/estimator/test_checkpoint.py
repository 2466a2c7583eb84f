import contextlib
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mhe_ros import DataError, Estimator
from mhe_ros.estimator.checkpoint import _digest
from support.linear import values
from support.systems import oscillator, running_tank, simulated, tank


@pytest.mark.parametrize("saved_after", [0, 3, 20])
@pytest.mark.parametrize(
    "settings",
    [
        *({"method": m} for m in ("rti", "converged", "one_step_ahead", "full_information", "ekf")),
        *({"arrival": a} for a in ("filter", "smoothing", "propagated")),
        {"is_dae": True},
    ],
    ids=str,
)
def test_a_restart_continues_with_the_same_numbers(tmp_path, settings, saved_after):
    model, config = oscillator(horizon=5, **settings)
    config["states"]["v"]["min"] = -0.1
    _, y, u = simulated(*oscillator(), 35)
    first, second = Estimator(model, config), Estimator(model, config)
    first.set_noise({"states.x.noise": 0.07})
    for k in range(saved_after):
        first.step(0.3 * k, y[k], u[k])
    first.set_input(0.3 * saved_after + 0.1, [0.3])
    first.prepare(0.3 * saved_after + 0.2)
    first.save(tmp_path / "state.json")
    second.load(tmp_path / "state.json")
    rest = [[e.step(0.3 * k + 0.2, y[k]) for k in range(saved_after, 35)] for e in (first, second)]
    assert_array_equal(*map(values, rest))
    assert_array_equal(*(estimates[-1].covariance for estimates in rest))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("checkpoint") / "tank.json"
    running_tank()[0].save(path)
    return path


def test_another_model_is_refused_by_name(saved):
    with pytest.raises(
        DataError, match=r"tank\.json is of another model, 'tank': its states are level"
    ):
        Estimator(*oscillator()).load(saved)
    model, config = tank()
    model.dynamics["level"] *= 1.01
    with pytest.raises(DataError, match=r"another model.*level"):
        Estimator(model, config).load(saved)


def test_a_shorter_horizon_is_refused_and_a_longer_one_grows(saved):
    with pytest.raises(DataError, match="window of 9 samples"):
        Estimator(*tank(horizon=3)).load(saved)
    (longer := Estimator(*tank(horizon=30))).load(saved)
    longer.step(30, 1.0)
    assert len(longer.window().t) == 10


@pytest.mark.parametrize(
    "damage, message",
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: text.replace("0.02", "0.03"), "checksum"),
        (lambda text: text.replace('"version": 2', '"version": 3'), "newer release"),
        (lambda text: "[" * 100_000, "damaged"),
        (lambda text: "[1]", "no checkpoint"),
    ],
)
def test_a_damaged_file_is_refused_and_changes_nothing(saved, tmp_path, damage, message):
    (tmp_path / "bad.json").write_text(damage(saved.read_text()))
    estimator, _ = running_tank(12)
    before = estimator.predict(13).values
    with pytest.raises(DataError, match=rf"bad\.json.*{message}"):
        estimator.load(tmp_path / "bad.json")
    assert_array_equal(estimator.predict(13).values, before)


def with_valid_checksum(whole, path):
    path.write_text(json.dumps(whole | {"sha256": _digest(whole["content"])}))
    return path


@pytest.mark.parametrize(
    "part, key, junk", [("window", "use", 1e300), ("window", "use", 0.5), ("progress", "lead", 2)]
)
def test_a_number_out_of_its_range_is_refused(saved, part, key, junk):
    whole = json.loads(saved.read_text())
    stored = whole["content"][part]
    stored[key] = np.full(np.shape(stored[key]), junk).tolist()
    path = with_valid_checksum(whole, saved.with_name("edited.json"))
    with pytest.raises(DataError, match="damaged"):
        Estimator(*tank()).load(path)


def places(value):
    for key in range(len(value)) if isinstance(value, list) else value:
        yield value, key
        if isinstance(value[key], list | dict):
            yield from places(value[key])


JUNK = st.one_of(
    st.none(),
    st.integers(),
    st.floats(),
    st.text(max_size=3),
    st.lists(st.integers(-2, 9), max_size=3),
)


@given(st.integers(0, 10**6), JUNK)
def test_nonsense_under_a_valid_checksum_is_refused_or_harmless(saved, place, junk):
    whole = json.loads(saved.read_text())
    parent, key = (found := list(places(whole["content"])))[place % len(found)]
    parent[key] = junk
    path = with_valid_checksum(whole, saved.with_name("edited.json"))
    estimator = Estimator(*tank())
    with contextlib.suppress(DataError):
        estimator.load(path)
    for k in range(3):
        assert np.isfinite(estimator.step(100 + k, 1.0).values).all()
