# The Temperature Control Lab. Set for data/tclab_sine_test_5min_period.csv of
# github.com/dowlinglab/pyomo-doe, recorded by the Dowling lab, Notre Dame (BSD 3-Clause).
model: tclab
horizon: 20
period: 1.0
states:
  TH: {initial: 22.2, std: 1.0, noise: 0.02}
  TS: {initial: 22.2, std: 1.0, noise: 0.005}
parameters:
  Ta: 22.2  # the room's temperature: the first reading
  Ua: {initial: 0.08, std: 0.05, min: 0.001}
  Ub: 0.0094
  CpH: {initial: 10, std: 5, min: 0.5}
  CpS: 0.171
inputs:
  Q1: {}
measurements:
  T1: {std: 0.12}
