"""Each case has one known fault. The finding must name it, and its advice must help."""

import re
from pathlib import Path

import numpy as np
import pytest

from support.files import read_csv, write_yaml
from support.pages import Page

MODEL = """from mhe_ros import Model
def lag():
    m = Model("lag")
    x = m.state("x")
    m.ode(x, (m.parameter("gain") * m.input("u") - x) / 10)
    m.output("y", x)
    return m
"""


def config(state=(), gain=(), sensor=()):
    return {
        "model": "m.py:lag",
        "period": 1,
        "states": {"x": {"initial": 0, "std": 0.1, "noise": 0.01, **dict(state)}},
        "parameters": {"gain": {"initial": 2, "std": 0.2, **dict(gain)}},
        "measurements": {"y": {"std": 0.1, **dict(sensor)}},
    }


@pytest.fixture
def judged(cli):
    """Gives the findings, and the state's error and coverage."""
    Path("m.py").write_text(MODEL)
    cli("simulate", write_yaml("true.yaml", config()), "-o", "log.csv", "--samples", 600)

    def judge(file):
        file = file if isinstance(file, str) else write_yaml("c.yaml", file)
        cli("replay", file, "log.csv", "-o", "out.csv", "--report", "r.html")
        out, page = read_csv("out.csv"), Page("r.html")
        errors = np.abs(out["x"] - read_csv("log.csv")["x_true"])
        assert "`" not in page.text
        return page.findings, np.sqrt(np.mean(errors**2)), np.mean(errors < 1.96 * out["x_std"])

    return judge


def spoil(change):
    log = read_csv("log.csv")
    log["y"] = change(log["y"])
    np.savetxt(
        "log.csv",
        np.column_stack([*log.values()]),
        delimiter=",",
        header=",".join(log),
        comments="",
    )


def test_a_right_configuration_gets_no_advice(judged):
    assert judged(config())[0] == [
        "The residuals are as large as the noise levels say, and show no pattern."
    ]


def test_a_prior_that_holds_a_parameter_back(judged):
    findings, error, _ = judged(config(gain={"initial": 1.5, "std": 0.02}))
    advice = re.search(
        r"gain ended at .* prior std .* initial: (\S+) and std: (\S+)\.", " ".join(findings)
    )
    after = judged(config(gain={"initial": float(advice[1]), "std": float(advice[2])}))
    assert after[1] < 0.8 * error and not any("gain" in finding for finding in after[0])


def test_a_parameter_that_may_drift_so_far_is_not_named(judged):
    findings = judged(config(gain={"initial": 1.5, "std": 0.02, "noise": 0.02}))[0]
    assert not any("prior std" in finding for finding in findings)


@pytest.mark.parametrize("cure", [{"gate": 5}, {"loss": "cauchy"}])
def test_outliers(judged, cure):
    spoil(lambda y: y + 5 * (np.arange(len(y)) % 60 == 30))
    findings, error, _ = judged(config())
    assert any(
        "outlying" in f and "{}: {}".format(*next(iter(cure.items()))) in f for f in findings
    )
    assert judged(config(sensor=cure))[1] < 0.5 * error


def test_an_offset(judged):
    spoil(lambda y: y + 0.4)
    findings, error, _ = judged(config(gain={"std": 0.001}))
    assert any("above the model" in f and "offset" in f for f in findings)
    assert judged(config(gain={"std": 0.001}, sensor={"offset": -0.4}))[1] < 0.5 * error


def test_a_limit_that_is_not_physical(judged):
    findings, error, _ = judged(config(gain={"initial": 1.5, "max": 1.6}))
    assert any("gain max is active" in f and "widen it" in f for f in findings)
    assert judged(config(gain={"initial": 1.5, "max": 5}))[1] < 0.5 * error


@pytest.mark.parametrize(
    "true, words",
    [
        (config(sensor={"std": 0.5}), "too confident"),
        (config(state={"noise": 0.1}), "are correlated"),
    ],
)
def test_noise_levels(judged, cli, true, words):
    cli("simulate", write_yaml("true.yaml", true), "-o", "log.csv", "--samples", 600)
    findings, error, coverage = judged(config())
    assert any(words in f and "mhe-ros tune" in f for f in findings)
    cli("tune", "c.yaml", "log.csv", "-o", "tuned.yaml", "--jobs", 1)
    after = judged("tuned.yaml")
    assert after[1] < error and after[2] > coverage + 0.1
