# A TurtleBot3's wheel odometry and gyro. The path starts at the origin. Set for the bag that
# Malcolm Benedict recorded at the Robust Autonomous Systems Laboratory
# (github.com/Robust-Autonomous-Systems-Laboratory/project4_group4, Apache 2.0).
model: wheeled_robot
horizon: 20
period: 0.05
states:
  x: {initial: 0, std: 0.001, noise: 0.002}
  y: {initial: 0, std: 0.001, noise: 0.002}
  yaw: {initial: 0, std: 0.001, noise: 0.001}
  speed: {initial: 0, std: 0.2, noise: 0.05}
  turn_rate: {initial: 0, std: 1, noise: 0.25}
parameters:
  turn_scale: {initial: 1, std: 0.2, min: 0.3, max: 3}
measurements:
  # This robot's variances are zero, which means unknown, so each `std` here holds.
  wheel_speed:
    {std: 0.03, topic: /odom, field: twist.twist.linear.x, variance_field: "twist.covariance[0]"}
  # The gate is for a spike of 144 rad/s in that bag.
  wheel_turn_rate: {std: 0.1, gate: 10, topic: /odom, field: twist.twist.angular.z}
  gyro:
    std: 0.005
    topic: /imu
    field: angular_velocity.z
    variance_field: angular_velocity_covariance[8]
publish:
  - type: odometry
    topic: odometry/filtered
    frame: odom
    child_frame: base_footprint
    pose: {x: x, y: y, yaw: yaw}
    twist: {x: speed, yaw: turn_rate}
