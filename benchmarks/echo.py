"""A bare rclpy node on the events executor, which sends each serialised sample back."""

import contextlib

import rclpy

from mhe_ros.msg import Sample
from mhe_ros.ros.spin import make_executor

if __name__ == "__main__":
    rclpy.init()
    node, executor = rclpy.create_node("echo"), make_executor()
    answers = node.create_publisher(Sample, "echo", 1000)
    node.create_subscription(Sample, "measurements", answers.publish, 1000, raw=True)
    executor.add_node(node)
    with contextlib.suppress(KeyboardInterrupt, rclpy.executors.ExternalShutdownException):
        while rclpy.ok():
            executor.spin_until_future_complete(rclpy.Future(), timeout_sec=1.0)
