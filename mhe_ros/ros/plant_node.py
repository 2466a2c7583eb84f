"""The reactor example as a node of its own."""

from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from mhe_ros.msg import Sample
from mhe_ros.simulation.reactor import reactor_run


class PlantNode(Node):
    """Stamps are the reactor's own time, one unit a sample, whatever the `rate`. It starts once
    `measurements` has a subscriber, and `truth` has `listeners` of them."""

    def __init__(self) -> None:
        super().__init__("plant")
        any_number = ParameterDescriptor(dynamic_typing=True, read_only=True)
        rate = self.declare_parameter("rate", 20.0, any_number).value
        if type(rate) not in (int, float) or not 0 < rate <= 1e4:
            raise SystemExit(f"`rate` must be above 0 and at most 10000, not {rate!r}")
        self._run = reactor_run(self.declare_parameter("seed", 0).value)
        self._listeners = self.declare_parameter("listeners", 0).value
        self._outputs = {
            topic: self.create_publisher(Sample, topic, 1000)
            for topic in ("measurements", "inputs", "truth")
        }
        self._waits_left = max(1, round(0.5 * rate))
        self.create_timer(1 / rate, self._step)

    def _step(self) -> None:
        if self._waits_left:  # The other side may learn of the match a moment later.
            counts = {topic: p.get_subscription_count() for topic, p in self._outputs.items()}
            self._waits_left -= counts["measurements"] > 0 and counts["truth"] >= self._listeners
            return
        moment = next(self._run)
        self._publish("measurements", moment.t, {"thermometer": moment.reading})
        self._publish("inputs", moment.t, {"coolant_flow": moment.coolant_flow})
        self._publish("truth", moment.t, moment.truth | {"thermometer": moment.reading})

    def _publish(self, topic: str, t: float, values: dict[str, Any]) -> None:
        message = Sample(names=list(values), values=list(values.values()))
        message.header.stamp.sec = round(t)
        self._outputs[topic].publish(message)
