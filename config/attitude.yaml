# Attitude from an IMU, and from a magnetometer in any unit if there is one: from CSV columns, or
# from sensor_msgs/Imu and MagneticField. Without a magnetometer the yaw starts at 0, and drifts.
model: attitude
method: ekf  # It starts level, and is then so nearly linear that a window gains nothing.
rate: inputs
period: 0.05
integrator: {method: midpoint, substeps: 1}
states:
  attitude: {std: [0.2, 0.2, 3]}
  gyro_bias: {initial: 0, std: 0.01, noise: 0.00003}
  sway: {initial: 0, std: 0.5}
  swing: {initial: 0, std: 0}
  shaking: {initial: 1, std: 0}
  field: {std: 0}
  field_change: {initial: 0, std: 0}
parameters:
  mag_delay: {initial: 0, std: 0.01}
  declination: {initial: 0, std: 0.015}  # Its std stands for a compass's lasting error.
disturbances:
  gyro_error: {std: 0.007}
inputs:
  gyro: {noise: 0.0008, hold: before, sensor: gyro, topic: imu/data_raw, field: angular_velocity}
  accel:
    noise: 0.015
    hold: before
    sensor: accelerometer
    topic: imu/data_raw
    field: linear_acceleration
  mag: {initial: 0, optional: true, topic: imu/mag, field: magnetic_field}
measurements:
  no_sway: {constant: 0, every: 0.05, std: 0.45}
  rest: {constant: 0, every: 0.05, std: 0.008, loss: cauchy}
  north: {constant: 0, every: 0.05, std: 0.1}
publish:
  - {type: imu, topic: imu/orientation, frame: imu_link, orientation: attitude}
