from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from mhe_ros.config.noise_levels import noise_levels
from mhe_ros.config.parse import load_config
from mhe_ros.tuning import tune
from mhe_ros.tuning.tuned_file import write_tuned
from support.files import read_csv, write_yaml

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
horizon: 5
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
WHITE = ("--hold", "correlation_time")  # which halves the work


@pytest.fixture
def tuned(cli):
    Path("model.py").write_text(MODEL)
    Path("true.yaml").write_text(CONFIG.format(0.1, 0.2, 0.15))
    cli("simulate", "true.yaml", "-o", "log.csv", "--samples", 1200)

    def run(levels, *arguments, status=0, extra=""):
        Path("off.yaml").write_text(CONFIG.format(*levels) + extra)
        printed = cli(
            "tune", "off.yaml", "log.csv", *arguments, "-o", "new/tuned.yaml", status=status
        )
        return noise_levels(load_config("new/tuned.yaml")), printed

    return run


def assert_recovered(levels):
    assert {key: levels[key] for key in TRUE} == pytest.approx(TRUE, rel=0.25)


@pytest.mark.parametrize("levels", [(1, 0.02, 1.5), (0.01, 0.02, 0.015)])
def test_simulated_noise_is_recovered_from_ten_times_off(tuned, levels):
    found, printed = tuned(levels, "--jobs", 1)
    assert_recovered(found)
    assert "later samples that were not fitted" in printed
    (undetermined,) = [line for line in printed.splitlines() if "cannot determine" in line]
    assert "x3" in undetermined and found["states.x3.noise"] == 0.5
    assert "correlation_time" not in Path("new/tuned.yaml").read_text()


def test_held_values_and_comments_stay(tuned):
    found, _ = tuned(
        (1, 0.2, 0.3), "--hold", "states.x2.noise", "--hold", "y2", *WHITE, "--jobs", 1
    )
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
    assert_recovered(tuned((1, 2, 1.5), *WHITE, "--jobs", 1)[0])


def test_a_covariance_matrix_keeps_its_correlation(tuned):
    found, _ = tuned(
        (1, 2, 1.5),
        *WHITE,
        "--jobs",
        1,
        extra="covariances:\n  measurement: [[2.25, 0.0225], [0.0225, 2.25]]\n",
    )
    assert_recovered(found)
    matrix = load_config("new/tuned.yaml").covariances["measurement"]
    assert matrix[0, 1] / np.sqrt(matrix[0, 0] * matrix[1, 1]) == pytest.approx(0.01)


def test_a_correlation_time_is_written_for_one_sensor_alone(tuned):
    text = CONFIG.format(1, 1, 1)
    with_matrix = text.partition("measurements:")[0] + (
        "measurements: {y1: , y2: }\ncovariances: {measurement: [[1, 0], [0, 1]]}\n"
    )
    for written in (text, with_matrix):
        Path("c.yaml").write_text(written)
        levels = {"measurements.y1.correlation_time": 3.0}
        write_tuned(load_config("c.yaml"), levels, Path("t.yaml"))
        assert [m.correlation_time for m in load_config("t.yaml").measurements] == [3, 0]


def test_several_logs_in_parallel_and_a_bad_one(tuned, cli, monkeypatch):
    monkeypatch.setattr(tune, "_WORTH_WORKERS", 0)
    cli("simulate", "true.yaml", "-o", "second.csv", "--seed", 1)
    Path("bad.csv").write_text("time,u1,y1,y2\n0,1,2,x\n")
    found, printed = tuned((1, 2, 1.5), "bad.csv", "second.csv", *WHITE, "--jobs", 2, status=2)
    assert_recovered(found)
    assert "bad.csv, line 2" in printed and "Fitted to 1540 samples" in printed


def test_bad_requests(tuned, cli):
    assert "did you mean" in cli(
        "tune", "true.yaml", "log.csv", "-o", "t.yaml", "--hold", "states.x1.nois", status=2
    )
    assert "nothing to fit" in cli(
        "tune", "true.yaml", "log.csv", "-o", "t.yaml", "--hold", "*", status=2
    )
    assert "would overwrite" in cli("tune", "true.yaml", "log.csv", "-o", "true.yaml", status=2)


LAG = """
from mhe_ros import linear_model

def model():
    return linear_model(A=[[{}]], C=[[1], [1]])
"""


def lag(noise, std, pole=0.9, **first):
    """One state, with two sensors."""
    Path("lag.py").write_text(LAG.format(pole))
    config = {
        "model": "lag.py:model",
        "period": 1,
        "horizon": 5,
        "states": {"x1": {"initial": 0, "std": 1, "noise": noise}},
        "measurements": {"y1": {"std": std, **first}, "y2": {"std": std}},
    }
    return write_yaml("lag.yaml", config)


def lasting(random, std, rho, samples=1200):
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], random.normal(0, std, samples))


def write_log(path="lag.csv", start=0, **columns):
    times = start + np.arange(len(next(iter(columns.values()))))
    table, header = np.column_stack([times, *columns.values()]), ",".join(["time", *columns])
    np.savetxt(path, table, delimiter=",", header=header, comments="")


def lag_log(seed=0, change=lambda y: y):
    """With a process noise of 0.3 and stds of 0.2."""
    random = np.random.default_rng(seed)
    x = lasting(random, 0.3 / np.sqrt(1 - 0.9**2), 0.9)
    write_log(y1=change(x + lasting(random, 0.2, 0)), y2=x + lasting(random, 0.2, 0), x1_true=x)


@pytest.fixture
def retune(cli):
    def run(config, *arguments, status=0):
        printed = cli(
            "tune", config, "lag.csv", *arguments, "-o", "t.yaml", "--jobs", 1, status=status
        )
        return printed if status else (load_config("t.yaml"), printed)

    return run


def error_and_coverage(cli, config, truth, rows=slice(None)):
    cli("replay", config, "lag.csv", "-o", "out.csv")
    found = read_csv("out.csv")
    errors = (found["x1"] - truth)[rows]
    return np.sqrt(np.mean(errors**2)), np.mean(np.abs(errors) < 1.96 * found["x1_std"][rows])


def test_right_levels_are_kept_to_the_last_digit(retune):
    lag_log()
    config, printed = retune(lag(0.30001234, 0.2))
    assert "your levels are kept" in printed
    assert noise_levels(config) == noise_levels(load_config("lag.yaml"))


def test_a_correlation_time_is_found_and_mends_the_band(cli, retune):
    random = np.random.default_rng(0)
    x = lasting(random, 0.03 / np.sqrt(1 - 0.99**2), 0.99, 2500)
    errors = [lasting(random, 0.3, rho, 2500) for rho in (np.exp(-1 / 4), 0)]
    write_log(y1=x + errors[0], y2=x + errors[1])
    config, _ = retune(lag(0.03, 0.3, 0.99))
    assert [m.correlation_time for m in config.measurements] == pytest.approx([4, 0], rel=0.3)
    before, after = (error_and_coverage(cli, name, x) for name in ("lag.yaml", "t.yaml"))
    assert after[0] < before[0] and before[1] < 0.88 < after[1] < 0.99

    config, _ = retune(lag(0.03, 0.3, 0.99, correlation_time=1), *WHITE, "--samples", 100)
    assert [m.correlation_time for m in config.measurements] == [1, 0]


def test_levels_that_follow_a_slow_sensor_error_lose_by_long_prediction(retune):
    """The state stands still. Letting it move explains the next reading, but not a later one."""
    random = np.random.default_rng(0)
    write_log(y1=(y := lasting(random, 0.2, 0.7, 600)), y2=y + lasting(random, 0.02, 0, 600))
    config, printed = retune(lag(1e-3, 0.3, 1), *WHITE)
    assert "long predictions are" in printed and config.states[0].noise == 1e-3

    config, printed = retune(lag(1e-4, 0.03, 1), *WHITE)
    assert "yours times" in printed
    assert config.measurements[0].std == pytest.approx(0.2, rel=0.2)


@pytest.mark.parametrize(
    "change, keys",
    [
        (lambda y: np.minimum(y, 0), {}),
        (lambda y: np.minimum(y, 0), {"saturates": [None, 0]}),
        (lambda y: np.where(np.arange(len(y)) < 300, y, y[300]), {}),
    ],
    ids=["saturated", "known to saturate", "frozen"],
)
def test_repeated_values_do_not_pass_for_a_perfect_sensor(retune, change, keys):
    lag_log(change=change)
    config, printed = retune(lag(1, 1, **keys), *WHITE)
    assert [m.std for m in config.measurements] == pytest.approx([0.2, 0.2], rel=0.3)
    assert ("only repeat a value" in printed) == (not keys)


def test_a_std_that_the_data_cannot_tell_from_zero_does_not_sink(retune):
    random = np.random.default_rng(0)
    x = lasting(random, 0.3 / np.sqrt(1 - 0.9**2), 0.9)
    write_log(y1=x, y2=x + lasting(random, 1, 0))
    config, _ = retune(lag(1, 0.2), *WHITE)
    assert 0.02 < config.measurements[0].std < 0.1


def test_dead_sensors_are_refused(retune):
    write_log(y1=np.ones(100), y2=np.ones(100))
    assert "without repeated values" in retune(lag(1, 1), status=2)


def test_an_outlier_that_no_gate_stops_is_named(retune):
    lag_log(change=lambda y: y + 30 * (np.arange(len(y)) == 100))
    assert (
        "'y1' are over 10 standard deviations off"
        in retune(lag(0.3, 0.2), *WHITE, "--samples", 400)[1]
    )


def test_a_truth_shows_the_error_that_both_sensors_share(cli, retune):
    random = np.random.default_rng(0)
    x, shared = (lasting(random, std, 0.9, 2000) for std in (0.7, 0.25))
    write_log(**{name: x + shared + lasting(random, 0.1, 0, 2000) for name in ("y1", "y2")})
    write_log("truth.csv", x1=x[:1000])
    _, printed = retune(lag(0.3, 0.1), "--truth", "truth.csv", "--samples", 1000)
    assert "Against the later truth" in printed
    before, after = (
        error_and_coverage(cli, c, x, slice(1000, None)) for c in ("lag.yaml", "t.yaml")
    )
    assert after[0] < 1.02 * before[0] and before[1] < 0.6 and 0.85 < after[1] < 0.99


@pytest.mark.parametrize("seed", range(3))
def test_a_truth_that_is_short_beside_the_errors_gives_wider_bands(cli, retune, seed):
    random = np.random.default_rng(seed)
    x, shared = lasting(random, 0.7, 0.9, 2000), np.linspace(0.3, 0.7, 2000)
    write_log(**{name: x + shared + lasting(random, 0.1, 0, 2000) for name in ("y1", "y2")})
    write_log("truth.csv", x1=x[:400])
    _, printed = retune(lag(0.3, 0.1), "--truth", "truth.csv", "--samples", 400)
    assert "independent errors" in printed
    assert error_and_coverage(cli, "t.yaml", x, slice(400, None))[1] > 0.85


def test_bad_truths(cli, retune):
    lag_log()
    write_log("later.csv", 5000, x1=np.zeros(100))
    write_log("other.csv", level=np.zeros(100))
    Path("copy.csv").write_text(Path("lag.csv").read_text())
    config = lag(0.3, 0.2)
    assert "covers 0 samples" in retune(config, "--truth", "later.csv", status=2)
    assert "no column of an estimated" in retune(config, "--truth", "other.csv", status=2)
    assert "several runs" in retune(config, "copy.csv", "--truth", "lag.csv", status=2)
    assert "would overwrite" in cli(
        "tune", config, "lag.csv", "--truth", "later.csv", "-o", "later.csv", status=2
    )
