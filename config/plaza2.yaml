# A mower with odometry and ranges to four beacons: the Plaza 2 recording of Djugash, Hamner and
# Roth, CMU (examples/Data/Plaza2_.mat in github.com/borglab/gtsam), as two CSV files:
#   odometry.csv  time,speed,turn_rate        ranges.csv  time,beacon,range
model: mower
horizon: 20
period: 0.22
timeout: 2.0
states:
  x: {initial: -34.2086, std: 0.1, noise: 0.05}
  y: {initial: 45.3008, std: 0.1, noise: 0.05}
  heading: {initial: 1.1205, std: 0.05, noise: 0.005}
parameters:
  scale: {initial: 1, std: 0.1}
  bias: {initial: 0, std: 0.01}
  beacon0_x: -33.620537
  beacon0_y: 26.967797
  beacon1_x: -68.926537
  beacon1_y: 18.377797
  beacon5_x: 1.709463
  beacon5_y: -5.812203
  beacon6_x: -37.580537
  beacon6_y: 69.227797
inputs:
  speed: {}
  turn_rate: {}
measurements:
  range0: {std: 0.55, column: range, where: {beacon: 0}}
  range1: {std: 0.55, column: range, where: {beacon: 1}}
  range5: {std: 0.55, column: range, where: {beacon: 5}}
  range6: {std: 0.55, column: range, where: {beacon: 6}}
