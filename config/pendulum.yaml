# A free swing at 1 kHz, as a CSV file with time,angle. Recorded by Kaheman, Fasel, Bramburger,
# Strom, Kutz and Brunton (github.com/dynamicslab/MultiArm-Pendulum, MIT).
model: pendulum
horizon: 20
period: 0.001
integrator: {method: rk4, substeps: 1}
states:
  angle: {initial: 1.5, std: 0.5, noise: 2.5e-4}
  rate: {initial: 0, std: 5, noise: 0.035}
parameters:
  a: {initial: 40, std: 30, min: 0}
  b: {initial: 0, std: 0.5}
measurements:
  encoder: {std: 5e-5, column: angle}
