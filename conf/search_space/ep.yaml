# Evolutionary programming: the population, the steps, the tournament and the price of violation
algorithm:
  size: {low: 10, high: 200, log: true}
  sigma: {low: 0.03, high: 1.0, log: true}
  sigma_min: {low: 0.000001, high: 0.01, log: true}
  opponents: {low: 2, high: 30, log: true}
  penalty: {low: 0.001, high: 10.0, log: true}
