from pathlib import Path

import numpy as np
import pytest

from mhe_ros.analysis import tune
from mhe_ros.config.noise_levels import noise_levels
from mhe_ros.config.parse import load_config

MODEL = """
from mhe_ros import linear_model

def model():
    A = [[0.9, 0.2, 0], [0, 0.7, 0], [0, 0, 0.5]]
    return linear_model(A=A, B=[0, 1, 0], C=[[1, 0, 0], [0, 1, 0]])
"""
CONFIG = """\
# My plant.
model: model.py:model
period: 1
states:
  x1: {{initial: 0, std: 1, noise: {0}}}  # the slow one
  x2:
    initial: 0
    std: 1
    # Seen directly.
    noise: {1}
  x3: {{initial: 0, std: 1, noise: 0.5}}
measurements:
  y1: &sensor {{std: {2}, gate: 5}}
  y2: *sensor
"""
TRUE = {
    "states.x1.noise": 0.1,
    "states.x2.noise": 0.2,
    "measurements.y1.std": 0.15,
    "measurements.y2.std": 0.15,
}


@pytest.fixture
def tuned(cli):
    Path("model.py").write_text(MODEL)
    Path("true.yaml").write_text(CONFIG.format(0.1, 0.2, 0.15))
    cli("simulate", "true.yaml", "-o", "log.csv", "--samples", 3000)

    def run(levels, *arguments, status=0, extra=""):
        Path("off.yaml").write_text(CONFIG.format(*levels) + extra)
        printed = cli(
            "tune", "off.yaml", "log.csv", *arguments, "-o", "new/tuned.yaml", status=status
        )
        return noise_levels(load_config("new/tuned.yaml")), printed

    return run


def assert_recovered(levels):
    assert {key: levels[key] for key in TRUE} == pytest.approx(TRUE, rel=0.2)


@pytest.mark.parametrize(
    "levels", [(1, 2, 1.5), (0.01, 0.02, 0.015), (1, 0.02, 1.5), (0.01, 2, 0.015)]
)
def test_simulated_noise_is_recovered_from_ten_times_off(tuned, levels):
    found, printed = tuned(levels, "--jobs", 1)
    assert_recovered(found)
    assert "later samples that were not fitted" in printed
    (undetermined,) = [line for line in printed.splitlines() if "cannot determine" in line]
    assert "x3" in undetermined and found["states.x3.noise"] == 0.5


def test_held_values_and_comments_stay(tuned):
    found, _ = tuned((1, 0.2, 0.3), "--hold", "states.x2.noise", "--hold", "y2", "--jobs", 1)
    assert (found["states.x2.noise"], found["measurements.y2.std"]) == (0.2, 0.3)
    assert found["measurements.y1.std"] < 0.2
    assert all(
        text in Path("new/tuned.yaml").read_text()
        for text in ("# My plant.", "# the slow one", "# Seen directly.")
    )


def test_outliers_do_not_widen_a_gated_sensor(tuned):
    header, table = (
        Path("log.csv").read_text().split("\n")[0],
        np.loadtxt("log.csv", delimiter=",", skiprows=1),
    )
    table[::50, 2] += 8
    table[777, 3] = 1e12
    np.savetxt("log.csv", table, delimiter=",", header=header)
    assert_recovered(tuned((1, 2, 1.5), "--jobs", 1)[0])


def test_a_covariance_matrix_keeps_its_correlation(tuned):
    found, _ = tuned(
        (1, 2, 1.5),
        "--jobs",
        1,
        extra="covariances:\n  measurement: [[2.25, 0.0225], [0.0225, 2.25]]\n",
    )
    assert_recovered(found)
    matrix = load_config("new/tuned.yaml").covariances["measurement"]
    assert matrix[0, 1] / np.sqrt(matrix[0, 0] * matrix[1, 1]) == pytest.approx(0.01)


def test_several_logs_in_parallel_and_a_bad_one(tuned, cli, monkeypatch):
    monkeypatch.setattr(tune, "_WORTH_WORKERS", 0)
    cli("simulate", "true.yaml", "-o", "second.csv", "--seed", 1)
    Path("bad.csv").write_text("time,u1,y1,y2\n0,1,2,x\n")
    found, printed = tuned((1, 2, 1.5), "bad.csv", "second.csv", "--jobs", 2, status=2)
    assert_recovered(found)
    assert "bad.csv, line 2" in printed and "Fitted to 2800 samples" in printed


def test_bad_requests(tuned, cli):
    assert "did you mean" in cli(
        "tune", "true.yaml", "log.csv", "-o", "t.yaml", "--hold", "states.x1.nois", status=2
    )
    assert "nothing to fit" in cli(
        "tune", "true.yaml", "log.csv", "-o", "t.yaml", "--hold", "*", status=2
    )
    assert "would overwrite" in cli("tune", "true.yaml", "log.csv", "-o", "true.yaml", status=2)
