"""A node that sends the reactor's readings to another process, and hears the answers."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor

from benchmarks.measure import OUT
from mhe_ros.msg import Estimate, Sample
from mhe_ros.ros.demo import keep_to_this_machine, running

ESTIMATOR = ["-m", "mhe_ros.ros.main", "--ros-args", "-p", "config:=cstr"]


class Client:
    def __init__(self, stack: contextlib.ExitStack, name: str, arguments: list[str]) -> None:
        log = stack.enter_context((OUT / f"{name}.log").open("w"))
        command = [sys.executable, *arguments, "--ros-args", "-r", f"__ns:=/{name}"]
        self.process = stack.enter_context(running(command, stdout=log, stderr=log))
        self._node = rclpy.create_node("client", namespace=name)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self._readings = self._node.create_publisher(Sample, "measurements", 1000)
        kind, topic = (
            (Sample, "echo") if "benchmarks.echo" in arguments else (Estimate, "mhe/estimate")
        )
        self._node.create_subscription(kind, topic, self._on_answer, 1000)
        self.sent = self.answers = self.not_finite = 0
        self._answered_at, self._answered_second = 0.0, -1
        self._wait(self._readings.get_subscription_count, patience=240)
        self.listen(2.0)

    def send(self, second: int, reading: float) -> None:
        message = Sample(names=["thermometer"], values=[reading])
        message.header.stamp.sec = second
        self._sent_at = time.perf_counter()
        self._readings.publish(message)
        self.sent += 1

    def round_trip(self, second: int, reading: float) -> float:
        self.send(second, reading)
        self._wait(lambda: self._answered_second == second)
        return self._answered_at - self._sent_at

    def listen(self, seconds: float) -> None:
        end = time.perf_counter() + seconds
        while (left := end - time.perf_counter()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def account(self) -> tuple[int, int]:
        """How many messages the estimator says that it used, and dropped."""
        reports: list[Any] = []
        listener = self._node.create_subscription(
            DiagnosticArray, "/diagnostics", reports.append, 1
        )
        self._wait(lambda: reports)
        self._node.destroy_subscription(listener)
        values = {entry.key: entry.value for entry in reports[-1].status[0].values}
        tally = values[f"{self._readings.topic_name} messages"]
        print(f"Of {self.sent} messages so far: {tally}\n")
        return int(tally.split()[0]), int(values["dropped"])

    def _on_answer(self, message: Any) -> None:
        self._answered_at, self._answered_second = time.perf_counter(), message.header.stamp.sec
        self.answers += getattr(message, "status", "") != "predicted"
        self.not_finite += not math.isfinite(sum(message.values) + sum(message.std))

    def _wait(self, condition: Callable[[], Any], patience: float = 30) -> None:
        deadline = time.monotonic() + patience
        while not condition():
            if time.monotonic() > deadline or self.process.poll() is not None:
                raise RuntimeError(f"{self._node.get_namespace()} does not answer; see {OUT}")
            self._executor.spin_once(timeout_sec=0.1)


@contextlib.contextmanager
def clients(**commands: list[str]) -> Iterator[list[Client]]:
    """Each with a process of its own, in a namespace of that name."""
    keep_to_this_machine()
    rclpy.init(args=[])
    with contextlib.ExitStack() as stack:
        stack.callback(rclpy.try_shutdown)
        yield [Client(stack, name, arguments) for name, arguments in commands.items()]
