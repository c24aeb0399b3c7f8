# The ant colony: the archive, the ants, their spread and the price of violation
algorithm:
  size: {low: 20, high: 300, log: true}
  ants: {low: 8, high: 100, log: true}
  locality: {low: 0.01, high: 1.0, log: true}
  spread: {low: 0.3, high: 1.3}
  penalty: {low: 0.001, high: 10.0, log: true}
