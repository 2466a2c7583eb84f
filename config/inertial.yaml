# An IMU and a GNSS receiver, from CSV columns or from sensor_msgs/Imu and NavSatFix. It levels
# itself, and finds its heading once it moves. The position is from the first fix.
model: inertial
horizon: 4
rate: inputs
integrator: {method: midpoint, substeps: 1}
arrival: qr  # The model has no parameter that scales a state, so it needs no correction.
safeguards: true
states:
  position: {initial: 0, std: 10000}
  velocity: {initial: 0, std: 30}
  attitude: {std: [0.3, 0.3, 3]}
  gyro_bias: {initial: 0, std: 0.01, noise: 0.0001}
  accel_bias: {initial: 0, std: 0.2, noise: 0.001}
parameters:
  lever_arm: [0, 0, 0]  # from the IMU to the antenna; {initial: 0, std: 0.5} has it estimated
inputs:
  gyro: {noise: 0.003, hold: linear, sensor: gyro, topic: imu/data, field: angular_velocity}
  accel:
    {noise: 0.02, hold: linear, sensor: accelerometer, topic: imu/data, field: linear_acceleration}
measurements:
  fix: {std: 0.05, geodetic: true, topic: fix}  # A message's own covariance overrules `std`.
publish:
  - type: odometry
    topic: odometry/filtered
    frame: map
    child_frame: imu_link
    pose: {position: position, orientation: attitude}
    twist: {world_linear: velocity}
  - {type: navsatfix, topic: fix/filtered, frame: imu_link, position: position}
