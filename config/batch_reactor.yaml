# The gas-phase reactor of Ji et al. (2013), with their poor prior. The truth starts at (3, 1).
model: batch_reactor
horizon: 10
period: 0.1
states:
  pressure_a: {initial: 0.1, std: 6, noise: 0.00316, min: 0}
  pressure_b: {initial: 4.5, std: 6, noise: 0.00316, min: 0}
measurements:
  pressure: {std: 0.1}
