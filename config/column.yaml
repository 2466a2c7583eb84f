# A distillation column as a DAE: 82 differential and 41 algebraic states, and five thermometers.
# It starts near its steady state. Each state takes the keys of the first of its kind.
model: column
horizon: 20
period: 10.0
parameters:
  feed_fraction: {initial: 0.5, std: 0.05, noise: 1e-4, min: 0, max: 1}
inputs:
  reflux: {initial: 0.1}
  boilup: {initial: 0.15}
measurements:
  thermometer8: {std: 0.1}
  thermometer15: {std: 0.1}
  thermometer21: {std: 0.1}
  thermometer28: {std: 0.1}
  thermometer35: {std: 0.1}
states:
  x0: &fraction {initial: 0.7928, std: 0.02, noise: 1e-4, min: 0, max: 1}
  x1: {<<: *fraction, initial: 0.7301}
  x2: {<<: *fraction, initial: 0.6784}
  x3: {<<: *fraction, initial: 0.6367}
  x4: {<<: *fraction, initial: 0.6037}
  x5: {<<: *fraction, initial: 0.5780}
  x6: {<<: *fraction, initial: 0.5582}
  x7: {<<: *fraction, initial: 0.5431}
  x8: {<<: *fraction, initial: 0.5317}
  x9: {<<: *fraction, initial: 0.5232}
  x10: {<<: *fraction, initial: 0.5169}
  x11: {<<: *fraction, initial: 0.5122}
  x12: {<<: *fraction, initial: 0.5087}
  x13: {<<: *fraction, initial: 0.5061}
  x14: {<<: *fraction, initial: 0.5042}
  x15: {<<: *fraction, initial: 0.5029}
  x16: {<<: *fraction, initial: 0.5019}
  x17: {<<: *fraction, initial: 0.5012}
  x18: {<<: *fraction, initial: 0.5007}
  x19: {<<: *fraction, initial: 0.5004}
  x20: {<<: *fraction, initial: 0.5001}
  x21: {<<: *fraction, initial: 0.5000}
  x22: {<<: *fraction, initial: 0.4999}
  x23: {<<: *fraction, initial: 0.4998}
  x24: {<<: *fraction, initial: 0.4997}
  x25: {<<: *fraction, initial: 0.4995}
  x26: {<<: *fraction, initial: 0.4993}
  x27: {<<: *fraction, initial: 0.4990}
  x28: {<<: *fraction, initial: 0.4986}
  x29: {<<: *fraction, initial: 0.4981}
  x30: {<<: *fraction, initial: 0.4973}
  x31: {<<: *fraction, initial: 0.4961}
  x32: {<<: *fraction, initial: 0.4944}
  x33: {<<: *fraction, initial: 0.4919}
  x34: {<<: *fraction, initial: 0.4884}
  x35: {<<: *fraction, initial: 0.4832}
  x36: {<<: *fraction, initial: 0.4756}
  x37: {<<: *fraction, initial: 0.4647}
  x38: {<<: *fraction, initial: 0.4492}
  x39: {<<: *fraction, initial: 0.4274}
  x40: {<<: *fraction, initial: 0.3972}
  x41: {<<: *fraction, initial: 0.2072}
  holdup1: &above_feed {initial: 2.924, std: 0.1, noise: 1e-3, min: 0.1}
  holdup2: *above_feed
  holdup3: *above_feed
  holdup4: *above_feed
  holdup5: *above_feed
  holdup6: *above_feed
  holdup7: *above_feed
  holdup8: *above_feed
  holdup9: *above_feed
  holdup10: *above_feed
  holdup11: *above_feed
  holdup12: *above_feed
  holdup13: *above_feed
  holdup14: *above_feed
  holdup15: *above_feed
  holdup16: *above_feed
  holdup17: *above_feed
  holdup18: *above_feed
  holdup19: *above_feed
  holdup20: *above_feed
  holdup21: &below_feed {<<: *above_feed, initial: 4.642}
  holdup22: *below_feed
  holdup23: *below_feed
  holdup24: *below_feed
  holdup25: *below_feed
  holdup26: *below_feed
  holdup27: *below_feed
  holdup28: *below_feed
  holdup29: *below_feed
  holdup30: *below_feed
  holdup31: *below_feed
  holdup32: *below_feed
  holdup33: *below_feed
  holdup34: *below_feed
  holdup35: *below_feed
  holdup36: *below_feed
  holdup37: *below_feed
  holdup38: *below_feed
  holdup39: *below_feed
  holdup40: *below_feed
algebraics:
  T1: &temperature {initial: 80, min: 50, max: 110}
  T2: *temperature
  T3: *temperature
  T4: *temperature
  T5: *temperature
  T6: *temperature
  T7: *temperature
  T8: *temperature
  T9: *temperature
  T10: *temperature
  T11: *temperature
  T12: *temperature
  T13: *temperature
  T14: *temperature
  T15: *temperature
  T16: *temperature
  T17: *temperature
  T18: *temperature
  T19: *temperature
  T20: *temperature
  T21: *temperature
  T22: *temperature
  T23: *temperature
  T24: *temperature
  T25: *temperature
  T26: *temperature
  T27: *temperature
  T28: *temperature
  T29: *temperature
  T30: *temperature
  T31: *temperature
  T32: *temperature
  T33: *temperature
  T34: *temperature
  T35: *temperature
  T36: *temperature
  T37: *temperature
  T38: *temperature
  T39: *temperature
  T40: *temperature
  T41: *temperature
