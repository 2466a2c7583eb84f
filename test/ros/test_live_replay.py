"""Bags played over DDS with /clock, as `ros2 bag play --clock` does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64

from support.files import example, read_csv, recording
from support.playing import CLOCK_QOS, play, tick
from support.ros import sample, time_of


def test_the_live_node_gives_the_numbers_of_replay(probe, cli):
    bag = recording("turtlebot3_bag")
    cli("replay", "turtlebot3", bag, "-o", "out.csv")
    expected = read_csv("out.csv")
    probe.start(example("turtlebot3"), use_sim_time="true")
    estimates = probe.listen()
    play(probe, bag, ["/odom", "/imu"], probe.publisher(Clock, "/clock", CLOCK_QOS))
    probe.until(lambda: time_of(estimates[-1]) == expected["time"][-1])
    assert_array_equal([time_of(e) for e in estimates], expected["time"])
    table = np.column_stack([expected[name] for name in estimates[0].names])
    assert_allclose([e.values for e in estimates], table, rtol=0, atol=1e-9)


def set_clock(probe, clock, t):
    clock.publish(tick(t * 1e9))
    probe.health()
    probe.health()


def test_a_loop_of_the_bag_resets_and_a_pause_predicts_nothing(probe):
    probe.start(example("tclab", timeout=2, inputs={"Q1": {"initial": 0}}), use_sim_time="true")
    estimates, publisher = probe.listen(), probe.publisher()
    clock = probe.publisher(Clock, "/clock", CLOCK_QOS)
    probe.says("waiting for /clock")
    for _ in range(2):
        set_clock(probe, clock, 100)
        probe.feed(publisher, estimates, [sample(t, T1=23) for t in range(96, 101)])
        probe.pause(0.5)
        assert estimates[-1].status == "ok"
        clock.publish(tick(110e9))
        probe.until(lambda: estimates[-1].status == "predicted")
    assert [(time_of(e), e.values) for e in estimates[:6]] == [
        (time_of(e), e.values) for e in estimates[6:]
    ]
    assert probe.health()["resets"] == "1"


def test_a_coarse_clock_stamps_messages_that_have_no_header(probe):
    sources = {"measurements": {"T1": {"std": 0.1, "topic": "heat"}}}
    probe.start(example("tclab", inputs={"Q1": {"initial": 0}}, **sources), use_sim_time="true")
    estimates, publisher = probe.listen(), probe.publisher(Float64, "heat")
    clock = probe.publisher(Clock, "/clock", CLOCK_QOS)
    for t in (5, 6):
        set_clock(probe, clock, t)
        probe.feed(publisher, estimates, [Float64(data=23.0)] * 2)
    assert [time_of(e) for e in estimates] == pytest.approx([5, 5, 6, 6 + 1 / 3], abs=1e-4)
