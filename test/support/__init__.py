"""What the tests share: independent oracles, example systems, and ROS helpers."""
