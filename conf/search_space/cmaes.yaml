# CMA-ES: the first population and step, the growth at a restart, and the price of violation
algorithm:
  size: {low: 10, high: 200, log: true}
  sigma: {low: 0.02, high: 0.5, log: true}
  growth: {low: 1.0, high: 3.0}
  penalty: {low: 0.001, high: 10.0, log: true}
