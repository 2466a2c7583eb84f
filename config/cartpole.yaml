# A pendulum of unknown length on a cart.
model: cartpole
horizon: 20
period: 0.05
states:
  position: {initial: 0, std: 0.1, noise: 0.005}
  angle: {initial: 2.5, std: 0.1, noise: 0.005}
  speed: {initial: 0, std: 0.1, noise: 0.05}
  turn_rate: {initial: 0, std: 0.1, noise: 0.05}
parameters:
  length: {initial: 0.8, std: 0.1, min: 0.1, max: 5}
inputs:
  force: {initial: 0}
measurements:
  track: {std: 0.01}
  encoder: {std: 0.01}
