# The grey wolves: the pack, its first reach and the price of violation
algorithm:
  size: {low: 10, high: 200, log: true}
  reach: {low: 0.1, high: 3.0, log: true}
  penalty: {low: 0.001, high: 10.0, log: true}
