# The Hicks-Ray reactor, seen through one thermometer. The prior is far from the truth,
# which starts at (0.137, 0.729).
model: cstr
horizon: 20
period: 1.0
states:
  concentration: {initial: 0.15, std: 0.1, noise: 0.001, min: 0, max: 1}
  temperature: {initial: 0.15, std: 0.5, noise: 0.001, min: 0.1}
parameters:
  heat_transfer: {initial: 1.0, std: 0.1, noise: 0.007, min: 0.1, max: 2}
inputs:
  coolant_flow: {initial: 390}
measurements:
  thermometer: {std: 0.0125}
