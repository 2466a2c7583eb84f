"""A bare rclpy node that sends each sample back. With `events`, it has the estimator's executor."""

import contextlib
import sys

import rclpy

from mhe_ros.msg import Sample
from mhe_ros.ros.spin import spin

if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("echo")
    answers = node.create_publisher(Sample, "echo", 10)
    node.create_subscription(Sample, "measurements", answers.publish, 10)
    with contextlib.suppress(KeyboardInterrupt):
        (spin if "events" in sys.argv else rclpy.spin)(node)
