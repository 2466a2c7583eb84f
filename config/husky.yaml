# A Husky's wheel odometry and gyro, from a ROS 1 bag: test/test1.bag of
# github.com/cra-ros-pkg/robot_localization, recorded by Tom Moore, Charles River Analytics (BSD).
model: wheeled_robot
horizon: 20
period: 0.025  # 30 Hz and 10 Hz
states:
  x: {initial: 0, std: 0.001, noise: 0.01}
  y: {initial: 0, std: 0.001, noise: 0.01}
  yaw: {initial: 0, std: 0.001, noise: 0.002}
  speed: {initial: 0, std: 1, noise: 0.2}
  turn_rate: {initial: 0, std: 1, noise: 0.3}
parameters:
  turn_scale: {initial: 1, std: 0.3, min: 0.3, max: 3}
measurements:
  wheel_speed: {std: 0.03, topic: /husky_velocity_controller/odom, field: twist.twist.linear.x}
  wheel_turn_rate: {std: 0.05, topic: /husky_velocity_controller/odom, field: twist.twist.angular.z}
  # The IMU is mounted on its side, with its y axis up.
  gyro: {std: 0.03, topic: /imu/data, field: angular_velocity.y}
