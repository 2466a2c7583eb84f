import contextlib
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mhe_ros import ConfigError, Estimator
from mhe_ros.config.field_path import Step, parse_path
from mhe_ros.config.parse import example_folder, load_config, parse_config
from mhe_ros.document.yaml_file import parse_yaml
from support.files import example
from support.systems import tank

TEXT = """\
# Température °C
model: cstr
period: 1
states:
  concentration: {initial: 0.15, std: 1e-1, noise: 1e-9, min: 0}
  temperature: {initial: 1, std: .5}
measurements:
  thermometer: {std: 0.0125}
covariances:
  process: [[1e-18, 0], [0.0, 1]]
"""


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
    return load_config(tmp_path / "c.yaml")


@pytest.mark.parametrize(
    "file", sorted(example_folder().glob("*.yaml")), ids=lambda file: file.stem
)
def test_the_shipped_examples_are_found_by_name(file):
    assert load_config(file.stem).files[0] == file


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_as_editors_save_it(tmp_path, encoding, newline):
    config = load(tmp_path, TEXT.replace("\n", newline), encoding)
    assert [(v.initial, v.std, v.noise) for v in config.states] == [(0.15, 0.1, 1e-9), (1, 0.5, 1)]


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("period", "peroid", "line 3: peroid: unknown key; did you mean 'period'?"),
        (
            "  temperature",
            "  temprature",
            "line 6: states.temprature: unknown name; did you mean 'temperature'?",
        ),
        ("std: .5", "sdt: .5", "states.temperature.sdt: unknown key; did you mean 'std'?"),
        ("std: .5", "std: -1", "states.temperature.std: must be at least 0"),
        ("std: .5", "std: '0,5'", "write decimals with a point"),
        ("std: .5", "std: .nan", "expected a number"),
        ("min: 0", "min: 2, max: 1", "no value lies between"),
        ("period: 1", "method: rtti", "did you mean 'rti'?"),
        ("period: 1", "horizon: 2.5", "whole number"),
        ("period: 1", "horizon: 1000000", "from 1 to 10000"),
        ("period: 1", "model: cstr", "line 3: 'model' is given twice"),
        ("model: cstr", "model: cstrr", "did you mean 'cstr'?"),
        ("model: cstr", "model: absent.py:f", "there is no file"),
        ("  thermometer", "\tthermometer", "no tab"),
        ("model: cstr", "model:\xa0cstr", "no-break space"),
        ("[0.0, 1]]", "[0.0]]", "covariances.process: expected 2 rows of 2 numbers"),
        ("[0.0, 1]]", "[0.0, -1]]", "negative"),
        ("0.0125}", "0.0125, field: 'a..b'}", "no field path"),
        ("0.0125}", "0.0125, topic: 'a b'}", "no ROS topic name"),
        ("period: 1", "period: " + "[" * 5000, "nested more than"),
        ("period: 1", "period: !!python/object/apply:os.getcwd []", "line 3"),
        ("period: 1", "publish: [{type: float64, topic: a, value: temp}]", "publish[0].value"),
    ],
    ids=lambda text: text[:25],
)
def test_a_fault_names_the_file_the_key_and_the_remedy(tmp_path, old, new, message):
    with pytest.raises(ConfigError, match=r"c\.yaml.*" + re.escape(message)):
        load(tmp_path, TEXT.replace(old, new))


def test_all_faults_are_reported_at_once(tmp_path):
    with pytest.raises(ConfigError) as raised:
        load(tmp_path, TEXT.replace("period", "peroid").replace("0.0125", "fine"))
    assert len(str(raised.value).splitlines()) == 2


@pytest.mark.parametrize(
    "settings, reason",
    [
        ({"method": "ekf", "arrival": "filter"}, "no moving window"),
        ({"method": "full_information", "arrival": "fixed"}, "no moving window"),
        ({"objective": "mix"}, "not least squares"),
        ({"method": "converged", "delta": 1}, "`objective: mix` only"),
        ({"nu": 1}, "no sensitivity update"),
        ({"tolerance": 1e-3}, "does not iterate"),
        ({"method": "converged", "objective": "max", "arrival": "smoothing"}, "sum of squares"),
        (
            {"method": "one_step_ahead", "arrival": "smoothing", "prior_update": "optimal"},
            "updated",
        ),
        ({"method": "one_step_ahead", "horizon": 5000}, "exact Hessian"),
        (
            {"arrival": "steady_state", "parameters": {"valve": {"initial": 1, "std": 1}}},
            "never be estimated",
        ),
    ],
)
def test_a_combination_that_makes_no_sense_is_refused(settings, reason):
    with pytest.raises(ConfigError, match=reason):
        Estimator(*tank(**settings))


def test_a_model_file_is_relative_to_the_configuration_and_its_errors_have_a_line(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from mhe_ros.models import cstr\n\ndef bad():\n    return 1 / 0\n"
    )
    assert load(tmp_path, TEXT.replace("cstr", "mine.py:cstr")).model.name == "cstr"
    assert load(tmp_path, TEXT.replace("cstr", "mhe_ros.models:cstr")).model.name == "cstr"
    with pytest.raises(ConfigError, match=r"mine\.py, line 4: ZeroDivisionError"):
        load(tmp_path, TEXT.replace("cstr", "mine.py:bad"))


def test_size_limits(tmp_path):
    with pytest.raises(ConfigError, match="4 MB at most"):
        load(tmp_path, TEXT + "#" * 5_000_000)
    aliases = "".join(f"a{i}: &a{i} [{f'*a{i - 1}, ' * 9 if i else 1}]\n" for i in range(16))
    with pytest.raises(ConfigError, match="horizon: expected a number"):
        load(tmp_path, TEXT + aliases + "horizon: *a15\n")
    aliases = "".join(f"a{i}: &a{i} {{k: [{f'*a{i - 1}, ' * 9 if i else 1}]}}\n" for i in range(16))
    with pytest.raises(ConfigError, match="horizon: expected a number"):
        load(tmp_path, TEXT + aliases + "horizon: [*a15]\n")
    config = parse_config(example("column", horizon=10_000))
    with pytest.raises(ConfigError, match="more than 2 GB"):
        Estimator(config.model, config)


JUNK = st.recursive(
    st.one_of(st.none(), st.booleans(), st.integers(), st.floats(), st.text(max_size=6)),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.text(max_size=4) | st.integers(), inner, max_size=3)
    ),
    max_leaves=6,
)


def places(value):
    for key in range(len(value)) if isinstance(value, list) else value:
        yield value, key
        if isinstance(value[key], list | dict):
            yield from places(value[key])


@given(st.integers(0, 10**6), JUNK)
def test_any_value_anywhere_is_accepted_or_refused_by_name(place, junk):
    config = example("turtlebot3", integrator={"method": "rk4", "substeps": 2}, method="rti")
    config["covariances"] = {"measurement": [[1, 0, 0], [0, 1, 0], [0, 0, 1]], "initial": None}
    config["measurements"]["gyro"]["where"] = {"header.frame_id": "imu"}
    model = parse_config(config).model
    parent, key = (found := list(places(config)))[place % len(found)]
    parent[key] = junk
    try:
        assert len(parse_config(config, model, "f.yaml").states) == 5
    except ConfigError as error:
        assert str(error).startswith("f.yaml")


@given(
    st.integers(0, len(TEXT)),
    st.integers(0, 9),
    st.text("\n\t :-[]{},&*!#'\"<|>?%@`~.01e_\x00é", max_size=6),
)
def test_any_edit_of_the_text_is_accepted_or_refused_by_name(at, cut, inserted):
    try:
        assert parse_config(
            parse_yaml(TEXT[:at] + inserted + TEXT[at + cut :], "f.yaml"), origin="f.yaml"
        ).states
    except ConfigError as error:
        assert str(error).startswith("f.yaml")


FIELDS = st.from_regex(r"[a-z][a-z0-9_]{0,5}", fullmatch=True)
ENTRIES = st.none() | st.integers(-99, 99) | st.text("ab./ 0-", min_size=1, max_size=5)


@given(st.lists(st.builds(Step, FIELDS, ENTRIES), min_size=1, max_size=4))
def test_a_written_field_path_reads_back(steps):
    text = ".".join(name + ("" if entry is None else f"[{entry!r}]") for name, entry in steps)
    assert parse_path(text) == tuple(steps)


@given(st.text("a1_.[]'\" -\n", max_size=12))
def test_any_text_is_a_field_path_or_a_value_error(text):
    with contextlib.suppress(ValueError):
        assert all(step.field.isidentifier() for step in parse_path(text))
