"""Playing a bag over DDS with /clock, as `ros2 bag play --clock` does."""

from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock

from mhe_ros.logs.bags.storage import Bag
from mhe_ros.ros.wire_types import message_class

CLOCK_QOS = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


def tick(nanoseconds):
    message = Clock()
    message.clock.sec, message.clock.nanosec = divmod(int(nanoseconds), 10**9)
    return message


def play(probe, bag, topics, clock):
    """The serialised messages in their order, and the clock at 40 Hz of the bag's time."""
    records, publishers = list(Bag(bag).records(topics)), {}
    ticked = records[0][1]
    for channel in {channel for channel, _, _ in records}:
        publishers[channel.topic] = probe.publisher(message_class(channel.type), channel.topic)
    clock.publish(tick(ticked))
    probe.health(lambda report: "/clock" not in report["message"])
    for channel, received, data in records:
        if received - ticked >= 25_000_000:
            clock.publish(tick(ticked := received))
        publishers[channel.topic].publish(bytes(data))
        probe.pause(0.002)  # DDS keeps no order between topics.
