"""The node and the simulated plant. Nothing outside this package imports rclpy."""
