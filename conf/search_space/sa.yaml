# Simulated annealing: the chains, the cooling, the steps and the price of violation
algorithm:
  size: {low: 4, high: 64, log: true}
  temperature: {low: 0.001, high: 10.0, log: true}
  cooling: {low: 0.000001, high: 0.1, log: true}
  changes: {low: 0.5, high: 8.0, log: true}
  acceptance: {low: 0.1, high: 0.6}
  penalty: {low: 0.001, high: 10.0, log: true}
