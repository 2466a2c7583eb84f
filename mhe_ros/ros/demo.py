"""Starts the reactor example's two nodes, listens to them, and ends them."""

import contextlib
import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import rclpy

from mhe_ros.errors import MheError
from mhe_ros.msg import ArrivalCost, Estimate, Sample
from mhe_ros.ros.spin import ros_context, spin
from mhe_ros.simulation.reactor import SAMPLES, ReactorResult

_LONGEST_SILENCE = 240.0  # The first start compiles the solver.


def keep_to_this_machine() -> None:
    """So that no real robot hears this process or its children."""
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(30 + os.getpid() % 70)
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)


def commands() -> list[list[str]]:
    if shutil.which("ros2") and importlib.util.find_spec("launch_ros"):
        return [["ros2", "launch", "mhe_ros", "cstr.launch.py", "listeners:=1"]]
    return [
        [sys.executable, "-m", "mhe_ros.ros.main", "--ros-args", "-p", "config:=cstr"],
        [sys.executable, "-m", "mhe_ros.ros.plant", "--ros-args", "-p", "listeners:=1"],
    ]


@contextlib.contextmanager
def running(command: list[str], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    """A process group that is interrupted at the end of the block, and killed if it stays."""
    process = subprocess.Popen(command, start_new_session=True, stdin=subprocess.DEVNULL, **options)
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
            os.killpg(process.pid, signal.SIGINT)
            process.wait(10)
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def run_nodes(progress: Callable[[int], Any]) -> ReactorResult:
    """`progress` hears of each estimate. Raises KeyboardInterrupt after a Ctrl-C."""
    keep_to_this_machine()
    topics = {"truth": Sample, "mhe/estimate": Estimate, "mhe/arrival_cost": ArrivalCost}
    heard: dict[str, dict[int, Any]] = {topic: {} for topic in topics}
    last_heard, listening = [time.monotonic()], list[Any]()

    def listener(topic: str) -> Callable[[Any], None]:
        def keep(message: Any) -> None:
            heard[topic][message.header.stamp.sec] = message
            if topic == "mhe/estimate" and message.header.stamp.sec < SAMPLES:
                last_heard[0] = time.monotonic()
                progress(1)

        return keep

    def is_complete() -> bool:
        return all(max(messages, default=0) >= SAMPLES - 1 for messages in heard.values())

    def listen_to(topic: str) -> None:
        listening.append(node.create_subscription(topics[topic], topic, listener(topic), 1000))

    def is_done() -> bool:
        # The plant waits for a listener to its truth, so no estimate is missed.
        if len(listening) == 2 and all(node.count_publishers(s.topic_name) for s in listening):
            listen_to("truth")
        if any(process.poll() is not None for process in processes):
            raise MheError("a node has ended early; its messages are above")
        if time.monotonic() - last_heard[0] > _LONGEST_SILENCE:
            raise MheError("no estimate arrived; does a firewall block DDS on localhost?")
        return is_complete()

    with ros_context([]), contextlib.ExitStack() as stack:
        node = rclpy.create_node("demo")
        listen_to("mhe/estimate")
        listen_to("mhe/arrival_cost")
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.default_int_handler)
        processes = [stack.enter_context(running(command)) for command in commands()]
        spin(node, is_done)
        node.destroy_node()
    if not is_complete():
        raise KeyboardInterrupt
    truth, estimates, insides = heard.values()
    times = sorted(t for t in truth.keys() & estimates.keys() & insides.keys() if t < SAMPLES)
    return ReactorResult(
        t=np.array(times, float),
        truth=np.array([truth[t].values[:3] for t in times]),
        readings=np.array([truth[t].values[3] for t in times]),
        values=np.array([estimates[t].values for t in times]),
        stds=np.array([estimates[t].std for t in times]),
        phases=np.array([(insides[t].preparation_time, insides[t].estimation_time) for t in times]),
    )
