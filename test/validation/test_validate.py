import re
from pathlib import Path

import numpy as np
import pytest

from support.files import write_yaml

MODEL = """from mhe_ros import Model
def lag():
    m = Model("lag")
    x, u, gain = m.state("x"), m.input("u"), m.parameter("gain")
    {}
    m.output("y", x)
    return m
"""
T = np.arange(400.0)
U = np.where(T // 50 % 2, 1.0, 0.0)


def response(gain):
    x = [0.0]
    for u in U[:-1]:
        x.append(x[-1] * np.exp(-0.1) + gain * u * (1 - np.exp(-0.1)))
    return np.array(x)


def set_up(dynamics="m.ode(x, (gain * u - x) / 10)", **sensor):
    Path("m.py").write_text(MODEL.format(dynamics))
    y = response(2.0) + np.random.default_rng(0).normal(0, 0.02, len(T))
    np.savetxt("log.csv", np.column_stack([T, U, y]), delimiter=",", header="time,u,y", comments="")
    config = {
        "model": "m.py:lag",
        "period": 1,
        "states": {"x": {"initial": 0, "std": 0, "noise": 0.01}},
        "parameters": {"gain": {"initial": 1.5, "std": 1}},
        "measurements": {"y": {"std": 0.02, **sensor}},
    }
    write_yaml("c.yaml", config)
    return y


def figures(printed):
    return map(float, re.search(r"y +400 +(\S+) +(\S+)%", printed).groups())


@pytest.mark.parametrize(
    "dynamics, sensor",
    [
        ("m.ode(x, (gain * u - x) / 10)", {}),
        ("m.ode(x, (gain * u - x) / 10)", {"gate": 3, "loss": "cauchy", "error_max": 0.1}),
        ("m.next(x, x + (gain * u - x) * 0.09516258196)", {"correlation_time": 5}),
    ],
)
def test_no_reading_corrects_the_simulation(cli, dynamics, sensor):
    y = set_up(dynamics, **sensor)
    rmse, fit = figures(cli("validate", "c.yaml", "log.csv"))
    expected = np.sqrt(np.mean((y - response(1.5)) ** 2))
    assert rmse == pytest.approx(expected, rel=1e-3)
    assert fit == pytest.approx(100 * (1 - expected / y.std()), abs=0.06)


def test_fitted_parameters_and_the_report(cli):
    set_up()
    cli("replay", "c.yaml", "log.csv", "-o", "out.csv")
    printed = cli("validate", "c.yaml", "log.csv", "--parameters", "out.csv", "--report", "v.html")
    assert next(figures(printed)) == pytest.approx(0.02, rel=0.15)
    page = Path("v.html").read_text("utf-8")
    assert all(f'"value":"{label}"' in page for label in ("readings", "simulated", "input"))
    assert "no column 'gain'" in cli(
        "validate", "c.yaml", "log.csv", "--parameters", "log.csv", status=2
    )
    assert "would overwrite" in cli(
        "validate", "c.yaml", "log.csv", "--report", "log.csv", status=2
    )


def test_a_model_that_runs_away_is_a_failure(cli):
    set_up("m.ode(x, gain * u + x**2)")
    assert re.search(
        r"at t = 5\d the model has no finite", cli("validate", "c.yaml", "log.csv", status=1)
    )
