"""Faults that only a live node meets."""

import re
import time

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock

from support.files import example
from support.ros import sample, time_of

NOISE = np.random.default_rng(0).normal(0, 0.005, (1000, 2))


class Robot:
    """Wheels and a gyro on topics of their own, which share their stamps."""

    def __init__(self, probe, **parameters):
        sensors = {name: {"std": 0.01, "topic": name} for name in ("wheel_speed", "gyro")}
        config = example("turtlebot3", measurements=sensors, publish=[], timeout=0.5, starts=1)
        probe.start(config, **parameters)
        self.probe, self.estimates, self.count = probe, probe.listen(), 0
        self.publishers = {name: probe.publisher(topic=name) for name in sensors}

    def send(self, t, names=("wheel_speed", "gyro"), late=0.0):
        for name, value in zip(names, NOISE[self.count], strict=False):
            self.publishers[name].publish(sample(t + late * (name == "gyro"), **{name: value}))
        self.count += 1
        self.probe.pause(0.03)

    def real(self):
        return [time_of(e) for e in self.estimates if "predicted" not in e.status]


def test_a_dead_sensor_and_a_misspelt_parameter_are_named(probe):
    robot = Robot(probe, checkpoint_perod=5.0, **{"measurements.gyro.sdt": 0.5})
    for _ in range(30):
        robot.send(time.time())
    probe.until(lambda: len(robot.real()) == 30)
    assert all(e.std[3] < 0.011 and e.std[4] < 0.011 for e in robot.estimates[:30])
    while "silent: gyro" not in robot.estimates[-1].status:
        robot.send(time.time(), ["wheel_speed"])
    assert probe.says(f"silent: gyro, on {probe.namespace}/gyro")["level"] == DiagnosticStatus.WARN
    log = probe.log.read_text()
    assert "did you mean 'checkpoint_period'" in log and "'measurements.gyro.std'?" in log


def test_a_paused_bag_and_a_reboot(probe):
    robot, times = Robot(probe), 1000 + 0.05 * np.arange(100)
    for k, t in enumerate(times):
        if k == 20:
            probe.until(lambda: time_of(robot.estimates[-1]) > times[20] + 1)
        robot.send(t, late=-1000.0 * (k >= 50))
    probe.until(lambda: robot.real()[-1] >= times[-1] - 1e-6)
    assert robot.real()[:50] == pytest.approx(times[:50]) and np.diff(robot.real()).max() < 0.11
    report = probe.health()
    assert report["resets"] == report["dropped"] == "0"
    step = re.search(r"gyro is (\S+) s behind", probe.log.read_text())[1]
    assert float(step) == pytest.approx(1000, abs=0.5)


def test_a_simulated_clock_that_stalls(probe):
    robot, times = Robot(probe, use_sim_time="true"), 100 + 0.4 * np.arange(30)
    qos = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
    clock, tick = probe.publisher(Clock, "/clock", qos), Clock()
    for k, t in enumerate(times):
        if not 8 < k < 22:
            tick.clock.sec, tick.clock.nanosec = divmod(round(t * 1e9), 10**9)
            clock.publish(tick)
            probe.health() if k in (0, 22) else probe.pause(0.03)
        robot.send(t)
    probe.until(lambda: robot.real()[-1] >= times[-1] - 1e-6)
    assert robot.real() == pytest.approx(times)
