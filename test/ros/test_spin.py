import itertools
import time

import pytest
from rclpy.executors import SingleThreadedExecutor
from std_msgs.msg import Empty

from mhe_ros.ros import spin


def test_the_plain_executor_stays_for_as_long_as_an_overload(probe, monkeypatch):
    pytest.importorskip("rclpy.experimental")
    monkeypatch.setattr(spin, "LONGEST_BACKLOG", 0.1)
    monkeypatch.setattr(spin, "CALM", 0.5)
    monkeypatch.setattr(spin.signal, "signal", lambda *_: None)
    probe.executor.remove_node(node := probe.node)
    publisher, seen, deadline = node.create_publisher(Empty, "flood", 50), [], time.time() + 60

    def is_flooded():
        return sum(is_plain for is_plain, _ in seen) < 500

    def breed(_):
        for _ in range(2 * is_flooded()):
            publisher.publish(Empty())
        time.sleep(0.004)

    def is_done():
        seen.append((isinstance(node.executor, SingleThreadedExecutor), is_flooded()))
        return seen[-1] == (False, False) or time.time() > deadline

    node.create_subscription(Empty, "flood", breed, 50)
    while not publisher.get_subscription_count():
        time.sleep(0.01)
    publisher.publish(Empty())
    spin.spin(node, is_done)
    phases = [phase for phase, _ in itertools.groupby(seen)]
    assert phases[-4:] == [(False, True), (True, True), (True, False), (False, False)]
    assert len(phases) <= 5  # The first look is at the probe's own executor.
