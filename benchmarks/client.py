"""A node that sends serialised messages to another process, and hears the answers."""

import contextlib
import struct
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import serialize_message

from benchmarks.measure import OUT
from mhe_ros.msg import Estimate, Sample
from mhe_ros.ros.demo import keep_to_this_machine, running

_STAMP = struct.Struct("<iI")  # of a header, after the encapsulation
_SAMPLE = serialize_message(Sample(names=["thermometer"], values=[0.5]))
_BEFORE, _AFTER = _SAMPLE[4 + _STAMP.size :].split(struct.pack("<d", 0.5))


class Peer(NamedTuple):
    arguments: list[str]
    answers: tuple[Any, str]  # the type and the topic
    topics: Mapping[str, Any] = {"measurements": Sample}


def estimator(*parameters: str) -> list[str]:
    return ["-m", "mhe_ros.ros.main", "--ros-args", *(w for p in parameters for w in ("-p", p))]


REACTOR = Peer(estimator("config:=cstr"), (Estimate, "mhe/estimate"))
ECHO = Peer(["-m", "benchmarks.echo"], (Sample, "echo"))


def with_stamp(data: bytes, nanoseconds: int) -> bytes:
    return data[:4] + _STAMP.pack(*divmod(nanoseconds, 10**9)) + data[4 + _STAMP.size :]


class Client:
    def __init__(self, stack: contextlib.ExitStack, name: str, peer: Peer) -> None:
        log = stack.enter_context((OUT / f"{name}.log").open("w"))
        command = [sys.executable, *peer.arguments, "--ros-args", "-r", f"__ns:=/{name}"]
        self.process = stack.enter_context(running(command, stdout=log, stderr=log))
        self._node = rclpy.create_node("client", namespace=name)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self._node)
        self.publishers = {
            topic: self._node.create_publisher(kind, topic, 1000)
            for topic, kind in peer.topics.items()
        }
        self._answers = self._node.create_subscription(
            *peer.answers, self._on_answer, 1000, raw=True
        )
        self.sent = self.answers = 0
        self.inspect: Callable[[bytes], object] | None = None
        self._answered_at, self._answered_second = 0.0, -1
        self._wait(lambda: all(p.get_subscription_count() for p in self.publishers.values()), 240)
        self.listen(2.0)

    def send(self, second: int, reading: float) -> None:
        """The reactor's."""
        data = _SAMPLE[:4] + _STAMP.pack(second, 0) + _BEFORE + struct.pack("<d", reading) + _AFTER
        self._sent_at = time.perf_counter()
        self.publishers["measurements"].publish(data)
        self.sent += 1

    def round_trip(self, second: int, reading: float) -> float:
        self.send(second, reading)
        self._wait(lambda: self._answered_second == second)
        return self._answered_at - self._sent_at

    def listen(self, seconds: float) -> None:
        end = time.perf_counter() + seconds
        while (left := end - time.perf_counter()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def collect(self) -> None:
        """The answers that wait. Through the executor, the client would be the slower side."""
        while taken := self._answers.handle.take_message(self._answers.msg_type, True):
            self._on_answer(taken[0])

    def account(self) -> tuple[int, int]:
        """How many messages the estimator says that it used, and dropped."""
        reports: list[Any] = []
        listener = self._node.create_subscription(
            DiagnosticArray, "/diagnostics", reports.append, 1
        )
        self._wait(lambda: reports)
        self._node.destroy_subscription(listener)
        values = {entry.key: entry.value for entry in reports[-1].status[0].values}
        tally = values[f"{self.publishers['measurements'].topic_name} messages"]
        print(f"Of {self.sent} messages so far: {tally}\n")
        return int(tally.split()[0]), int(values["dropped"])

    def _on_answer(self, data: bytes) -> None:
        self._answered_at, self._answered_second = (
            time.perf_counter(),
            _STAMP.unpack_from(data, 4)[0],
        )
        self.answers += b"predicted" not in data
        if self.inspect:
            self.inspect(data)

    def _wait(self, condition: Callable[[], Any], patience: float = 30) -> None:
        deadline = time.monotonic() + patience
        while not condition():
            if time.monotonic() > deadline or self.process.poll() is not None:
                raise RuntimeError(f"{self._node.get_namespace()} does not answer; see {OUT}")
            self._executor.spin_once(timeout_sec=0.1)


@contextlib.contextmanager
def clients(**peers: Peer) -> Iterator[list[Client]]:
    """Each with a process of its own, in a namespace of that name."""
    keep_to_this_machine()
    rclpy.init(args=[])
    with contextlib.ExitStack() as stack:
        stack.callback(rclpy.try_shutdown)
        yield [Client(stack, name, peer) for name, peer in peers.items()]
