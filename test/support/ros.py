"""A real node that talks to the estimator's process over DDS."""

import contextlib
import itertools
import sys
import time

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter

from mhe_ros.msg import Estimate, Sample
from mhe_ros.ros.demo import running
from support.files import write_yaml

_NUMBERS = itertools.count()


def stamp(message, t):
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(round(t * 1e9), 10**9)
    return message


def time_of(message):
    return message.header.stamp.sec + message.header.stamp.nanosec / 1e9


def sample(t, **values):
    return stamp(Sample(names=list(values), values=list(map(float, values.values()))), t)


class Probe:
    """Each has a namespace of its own, so that no test hears the last one's nodes."""

    def __init__(self, folder, stack):
        self.folder, self.stack, self.namespace = folder, stack, f"/test{next(_NUMBERS)}"
        self.node = rclpy.create_node("probe", namespace=self.namespace)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        stack.callback(self.node.destroy_node)
        stack.callback(self.executor.shutdown)
        self.log, self.process = folder / "node.log", None
        self._reports = self.listen(DiagnosticArray, "/diagnostics", matched=False)

    def run(self, command, **options):
        output = self.stack.enter_context(self.log.open("ab"))
        self.process = self.stack.enter_context(
            running(command, stdout=output, stderr=output, **options)
        )
        return self.process

    def start(self, config, env=None, remaps=(), **parameters):
        """Starts the estimator. Unless the test asks for them, no predictions get in its way."""
        path = write_yaml(self.folder / "config.yaml", {"timeout": "inf"} | config)
        command = [sys.executable, "-m", "mhe_ros.ros.main", "--ros-args"]
        for rule in (f"__ns:={self.namespace}", *remaps):
            command += ["-r", rule]
        for name, value in (parameters | {"config": path}).items():
            command += ["-p", f"{name}:={value}"]
        return self.run(command, env=env)

    def until(self, condition, patience=120):
        deadline = time.monotonic() + patience
        while not (result := condition()):
            has_ended = self.process and self.process.poll() is not None
            assert not has_ended and time.monotonic() < deadline, self.log.read_text()
            self.executor.spin_once(timeout_sec=0.02)
        return result

    def pause(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)

    def listen(self, kind=Estimate, topic="mhe/estimate", matched=True):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, 5000)
        if matched:
            self.until(lambda: self.node.count_publishers(self.node.resolve_topic_name(topic)))
        return heard

    def publisher(self, kind=Sample, topic="measurements", qos=5000, matched=True):
        publisher = self.node.create_publisher(kind, topic, qos)
        if matched:
            self.until(publisher.get_subscription_count)
            self.health()  # A report that is newer than the match: now the node knows of it too.
        return publisher

    def health(self, condition=lambda report: True):
        """The next diagnostics that meet the condition, as a dict with `message` and `level`."""

        def newest():
            while self._reports:
                status = self._reports.pop(0).status[0]
                report = {"message": status.message, "level": status.level}
                report |= {entry.key: entry.value for entry in status.values}
                if status.name.startswith(self.namespace[1:] + "/") and condition(report):
                    return report

        self._reports.clear()
        return self.until(newest)

    def says(self, text):
        return self.health(lambda report: text in report["message"])

    def call(self, kind, name, **fields):
        client = self.node.create_client(kind, f"mhe/{name}")
        self.until(client.service_is_ready)
        answer = client.call_async(kind.Request(**fields))
        self.until(answer.done)
        self.node.destroy_client(client)
        return answer.result()

    def set_parameter(self, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, "set_parameters", parameters=parameters).results[0]

    def feed(self, publisher, estimates, messages):
        """Each after the answer to the last."""
        for message in messages:
            count = len(estimates)
            publisher.publish(message)
            self.until(lambda count=count: len(estimates) > count)


@contextlib.contextmanager
def probing(folder):
    with contextlib.ExitStack() as stack:
        yield Probe(folder, stack)
