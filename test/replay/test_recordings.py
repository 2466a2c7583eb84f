"""The shipped examples, on recordings from real hardware."""

import numpy as np
import pytest

from benchmarks import recordings
from mhe_ros import Estimator
from mhe_ros.config.parse import load_config
from mhe_ros.config.records import with_method
from mhe_ros.logs.bags.message_types import deserialiser_of
from mhe_ros.logs.bags.storage import Bag
from mhe_ros.logs.recording import Recording
from mhe_ros.stream.stream import Listener, Stream
from mhe_ros.tuning.passes import estimates_along
from mhe_ros.tuning.tuned_file import load_runs
from support.files import example, read_csv, recording, write_yaml


def plaza2():
    return [recording(f"plaza2/{name}.csv") for name in ("odometry", "ranges")]


def position_rmse(found):
    truth = read_csv(recording("plaza2/truth.csv"))
    return np.sqrt(
        sum(
            np.mean((found[n] - np.interp(found["time"], truth["time"], truth[n])) ** 2)
            for n in "xy"
        )
    )


def test_tclab(cli):
    assert "interpreter" not in cli(
        "replay", "tclab", recording("tclab/tclab_sine_test_5min_period.csv"), "-o", "out.csv"
    )
    found = read_csv("out.csv")
    assert (found["Ua"][0], found["CpH"][0]) == (0.08, 10)
    assert (found["Ua"][-1], found["CpH"][-1]) == pytest.approx((0.0417, 6.03), rel=0.05)


def test_plaza2(cli):
    cli("replay", "plaza2", *plaza2(), "-o", "out.csv")
    cli("replay", "plaza2", *plaza2(), "-o", "smooth.csv", "--smooth")
    found = read_csv("out.csv")
    assert position_rmse(read_csv("smooth.csv")) < position_rmse(found) <= 0.33
    assert found["scale"][-1] == pytest.approx(1.069, abs=0.01)


def test_plaza2_with_late_ranges():
    config, random = load_config("plaza2"), np.random.default_rng(0)
    messages = list(Recording(plaza2(), config).messages())
    delays = [(m.readings is not None) * random.uniform(0, 10 * config.period) for m in messages]
    late = sorted(
        (m._replace(received=m.t + d) for m, d in zip(messages, delays, strict=True)),
        key=lambda m: m.received,
    )

    class Positions(Listener):
        def __init__(self, order):
            self.oldest, self.stream = {}, Stream(Estimator(config.model, config), self)
            for message in order:
                self.stream.push(message)

        def on_readings(self, message, estimate):
            self.last, window = estimate, self.stream.estimator.window()
            self.oldest[window.t[0]] = window.t[-1], window.x[0, :2]

    ordered, delayed = Positions(messages), Positions(late)
    assert not delayed.stream.tallies["ranges.csv"].dropped
    assert delayed.stream.tallies["ranges.csv"].late > 1000
    assert np.linalg.norm(ordered.last.x[:2] - delayed.last.x[:2]) <= 0.02
    # The same two ends of a window mean that all its late data is in.
    pairs = [
        (ordered.oldest[t][1], x)
        for t, (end, x) in delayed.oldest.items()
        if ordered.oldest[t][0] == end
    ]
    assert len(pairs) > 20 and max(np.linalg.norm(a - b) for a, b in pairs) <= 0.02


def test_turtlebot3(cli):
    bag = recording("turtlebot3_bag")
    cli("replay", "turtlebot3", bag, "-o", "out.csv")
    poses = [deserialiser_of(c)(data).pose.pose for c, _, data in Bag(bag).records(["/odom"])]
    (start, first), (end, last) = (
        (p.position.x + 1j * p.position.y, (p.orientation.w + 1j * p.orientation.z) ** 2)
        for p in (poses[0], poses[-1])
    )
    found = read_csv("out.csv")
    assert abs(found["x"][-1] + 1j * found["y"][-1] - (end - start) / first) <= 0.15
    assert abs(np.angle(np.exp(1j * found["yaw"][-1]) * first / last, deg=True)) <= 3


def test_husky(cli):
    assert "dropped" not in cli(
        "replay", "husky", recording("husky_ros1_bag/test1.bag"), "-o", "out.csv"
    )
    found = read_csv("out.csv")
    assert np.ptp(found["time"]) == pytest.approx(395, abs=1)
    # Its wheels skid in the turns.
    assert set(found["status"]) <= {"ok", "inconsistent: wheel_turn_rate"}
    assert np.mean(found["status"] == "ok") > 0.98


def test_pendulum(cli):
    cli("replay", "pendulum", recording("pendulum/free_swing.csv"), "-o", "out.csv")
    assert read_csv("out.csv")["a"][-1] == pytest.approx(64.1, rel=0.005)


def test_two_heaters_with_units_in_its_header(cli):
    log = recording("tclab_two_heaters/mimo_energy_balance_data.txt")
    sources = {
        "inputs": {"Q1": {"column": "Heater 1"}},
        "measurements": {"T1": {"std": 0.2, "column": "temperature 1"}},
    }
    cli("replay", write_yaml("c.yaml", example("tclab", **sources)), log, "-o", "out.csv")
    found, table = read_csv("out.csv"), np.loadtxt(log, delimiter=",", skiprows=1)
    assert (found["time"] == table[:, 0]).all() and np.abs(found["TS"] - table[:, 3]).mean() < 2


@pytest.mark.parametrize(
    "name, log", [("turtlebot3", "turtlebot3_bag"), ("pendulum", "pendulum/free_swing.csv")]
)
def test_shipped_levels_fit_the_innovations(name, log):
    config = load_config(name)
    (run,), _ = load_runs(config, [recording(log)], 5000)
    estimates = estimates_along(Estimator(config.model, config), run)
    assert not any("inconsistent" in e.status for e in estimates)
    sizes = [e.innovation / e.innovation_std for e in estimates if e.status == "ok"]
    assert 0.5 < np.nanmean(np.square(sizes), axis=0).max() < 1.2


def test_battery_as_recorded(tmp_path):
    recording("battery")
    case = recordings.battery(tmp_path)
    truth = recordings.truth_file(case, tmp_path, "whole")
    configs = with_method(case.config, "ekf", 0), case.config
    ekf, default = (recordings.result_of(case, config, truth).error for config in configs)
    assert default <= 1.05 * ekf < 0.7


@pytest.mark.parametrize(
    "name, process, sensor",
    [
        ("tclab", 10, 10),
        ("tclab", 0.1, 10),
        ("plaza2", 10, 0.1),
    ],
)
def test_tuning_from_values_ten_times_off(cli, name, process, sensor):
    logs = plaza2() if name == "plaza2" else [recording("tclab/tclab_sine_test_5min_period.csv")]
    config = example(name)
    for entry in config["states"].values():
        entry["noise"] *= process
    for entry in config["measurements"].values():
        entry["std"] *= sensor
    options = "-o", "tuned.yaml", "--jobs", 1, "--hold", "correlation_time", "--samples", 1000
    printed = cli("tune", write_yaml("off.yaml", config), *logs, *options)
    assert (
        0.7
        <= float(next(line for line in printed.splitlines() if "NIS per" in line).split()[-1])
        <= 1.4
    )
    if name == "plaza2":
        cli("replay", "tuned.yaml", *logs, "-o", "out.csv")
        assert position_rmse(read_csv("out.csv")) <= 0.4
