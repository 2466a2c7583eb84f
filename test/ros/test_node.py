import itertools
import math
import os
import signal

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rclpy.subscription import Subscription

from mhe_ros import Estimator
from mhe_ros.models import cstr
from mhe_ros.msg import ArrivalCost, Sample, Window
from mhe_ros.simulation.reactor import reactor_run
from support.files import example
from support.ros import sample, stamp, time_of

PRIOR_NEAR_TRUTH = example("cstr")["states"] | {
    "temperature": {"initial": 0.7, "std": 0.05, "noise": 0.001}
}


def readings(count):
    return [moment.reading for moment, _ in zip(reactor_run(), range(count), strict=False)]


@pytest.mark.parametrize(
    "settings, executor",
    [
        ({}, "events"),
        ({}, "single_threaded"),
        ({"method": "one_step_ahead", "arrival": "fixed", "horizon": 4}, "events"),
        ({"method": "converged", "arrival": "smoothing"}, "events"),
        ({"method": "full_information", "objective": "mix", "states": PRIOR_NEAR_TRUTH}, "events"),
        ({"method": "ekf"}, "events"),
    ],
    ids=lambda value: value if isinstance(value, str) else value.get("method", "rti"),
)
def test_the_node_gives_the_numbers_of_the_library(probe, settings, executor):
    config = example("cstr", **settings)
    config["inputs"]["coolant_flow"]["topic"] = "measurements"  # One topic keeps their order.
    probe.start(config, env=os.environ | {"MHE_ROS_EXECUTOR": executor})
    estimates, insides = probe.listen(), probe.listen(ArrivalCost, "mhe/arrival_cost")
    windows, publisher = probe.listen(Window, "mhe/window"), probe.publisher()
    count = 12 if "objective" in settings else 60
    y, u = readings(count), 390.0 - 50 * (np.arange(count) > 8)
    messages = [sample(1 + k, thermometer=y[k], coolant_flow=u[k]) for k in range(count)]
    for message in messages[: count // 2]:
        probe.feed(publisher, estimates, [message])
        probe.pause(0.02)
    # Frozen, the node finds the rest waiting, with no time to prepare between them.
    probe.process.send_signal(signal.SIGSTOP)
    for message in messages[count // 2 :]:
        publisher.publish(message)
    probe.process.send_signal(signal.SIGCONT)
    probe.until(lambda: len(estimates) == len(insides) == count)
    probe.until(lambda: time_of(windows[-1]) == count)

    library = Estimator(cstr(), config)
    for k, message in enumerate(estimates):
        expected = library.step(1 + k, y[k], u[k - 1] if k else None)
        assert (time_of(message), message.status) == (expected.t, expected.status)
        assert_array_equal(message.values, expected.values)
        assert_array_equal(message.covariance, expected.covariance.ravel())
    assert tuple(estimates[0].names) == expected.names
    assert_allclose(windows[-1].values, library.window().x.ravel())
    assert_allclose(insides[-1].prior_weight, library.diagnostics().prior_weight.ravel())
    assert insides[-1].measurement_cost == pytest.approx(library.diagnostics().measurement_cost)
    unprepared = sum(not inside.prepared for inside in insides)
    report = probe.health(lambda report: report["samples"] == str(count))
    assert report["unprepared"] == str(unprepared) and unprepared < count - 1
    assert unprepared or settings


def test_no_message_ends_the_node_or_gives_nan(probe):
    probe.start(example("cstr", max_delay=20))
    estimates, publisher, y = probe.listen(), probe.publisher(), readings(130)
    inputs = probe.publisher(topic="inputs")
    probe.feed(publisher, estimates, [sample(1 + k, thermometer=y[k]) for k in range(40)])
    bad = [
        *(sample(41 + k, thermometer=v) for k, v in enumerate((math.nan, math.inf, 1e308, -5))),
        sample(45, thermomter=0.7),
        stamp(Sample(names=["thermometer"], values=[1.0, 2.0]), 46),
        *(sample(t, thermometer=0.7) for t in (0, 2e9, 40, 38.5, 3)),
    ]
    for message in bad:
        publisher.publish(message)
    for value in (math.nan, math.inf, 1e308):
        inputs.publish(sample(44, coolant_flow=value))
    for k in range(47, 60):
        publisher.publish(sample(1 + k, thermometer=y[k]))
    probe.until(lambda: time_of(estimates[-1]) == 60)
    report = probe.health(lambda report: "/inputs messages" in "".join(report))
    tally = report[f"{probe.namespace}/measurements messages"]
    for reason in ("unreadable", "zero stamp", "stamp far in", "repeated", "too late"):
        assert f"1 dropped: {reason}" in tally
    assert tally.startswith("58 used (1 late)")
    assert (np.diff([time_of(e) for e in estimates]) > 0).all()
    assert np.isfinite([[*e.values, *e.covariance] for e in estimates]).all()
    assert {"predicted", "predicted; invalid: thermometer"} <= {e.status for e in estimates}
    assert "did you mean 'thermometer'" in probe.log.read_text()


def test_silent_sensors_give_predictions(probe):
    probe.start(example("pendulum", period=0.05, timeout=0.2))
    estimates, publisher = probe.listen(), probe.publisher()
    publisher.publish(sample(5, encoder=0.0))
    probe.says("the sensors are silent")
    probe.until(lambda: len(estimates) > 3)
    assert [e.status for e in estimates[:4]] == ["ok"] + 3 * ["predicted"]
    assert estimates[0].std[0] < estimates[1].std[0]
    assert (np.diff([time_of(e) for e in estimates]) > 0).all()


def test_diagnostics_name_what_cannot_be_observed_and_active_bounds(probe):
    config = example("tclab")
    config["parameters"]["CpH"]["max"] = 9.0
    probe.start(config)
    estimates, publisher = probe.listen(), probe.publisher()
    messages = [sample(1 + k, T1=22.2) for k in range(40)]
    probe.feed(publisher, estimates, messages[:30])
    for message in messages[30:]:
        publisher.publish(message)
    report = probe.health(lambda report: report["samples"] == "40")
    assert report["active bounds"] == "CpH max" and "not observable" in report["message"]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_cleanly(probe, how):
    process = probe.start(example("cstr"))
    probe.health()
    process.send_signal(how)
    assert process.wait(30) == 0


def test_a_bad_configuration_ends_it_with_the_cause(probe):
    assert probe.start(example("cstr", horizn=3)).wait(120) == 2
    assert "did you mean 'horizon'" in probe.log.read_text()


def rclpy_names_publishers(probe):
    """Counting losses needs it. Humble gives no message info, and Jazzy's has no publisher."""
    if not hasattr(Subscription, "CallbackType"):
        return False
    infos = []
    probe.node.create_subscription(Sample, "echo", lambda _, info: infos.append(info), 1)
    probe.publisher(topic="echo").publish(Sample())
    return probe.until(lambda: infos)[0].get("publisher_gid") is not None


def test_a_flood_is_accounted_for_and_the_node_goes_on(probe):
    """The backlog lasts for seconds, so the node changes its executor on the way."""
    probe.start(example("cstr", method="one_step_ahead", horizon=20, starts=1, jump_limit="inf"))
    counts_losses = rclpy_names_publishers(probe)
    estimates, publisher = probe.listen(), probe.publisher()
    probe.feed(publisher, estimates, [sample(1, thermometer=0.73)])
    for t in range(2, 3000):
        publisher.publish(sample(t, thermometer=0.73))

    def has_caught_up(report):
        total = int(report[f"{probe.namespace}/measurements messages"].split()[0])
        return total + int(report["dropped"]) == 2999 if counts_losses else report["rate"] == "0 Hz"

    probe.health(has_caught_up)
    for t in itertools.count(3000):  # Without the count of losses, the backlog may not be over.
        publisher.publish(sample(t, thermometer=0.73))
        probe.pause(0.5)
        assert t < 3100
        if time_of(estimates[-1]) >= 3000:
            break
    assert estimates[-1].values[1] == pytest.approx(0.73, abs=0.01)


def test_lasting_losses_shorten_the_window(probe):
    probe.start(example("cstr", method="converged", horizon=60, starts=1, jump_limit="inf"))
    if not rclpy_names_publishers(probe):
        pytest.skip("this rclpy does not tell of lost messages")
    estimates, publisher = probe.listen(), probe.publisher()
    probe.feed(publisher, estimates, [sample(1, thermometer=0.73)])
    for first in itertools.count(2, 200):
        for t in range(first, first + 200):
            publisher.publish(sample(t, thermometer=0.73))
        probe.pause(0.02)
        assert first < 400_000
        if "The horizon is 2" in probe.log.read_text():
            break
    probe.says("overloaded, so the horizon is 2")
