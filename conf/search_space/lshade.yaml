# L-SHADE: the first population, the elite, the archive, the memory and the price of violation
algorithm:
  size: {low: 20, high: 600, log: true}
  best_share: {low: 0.05, high: 0.4}
  archive_rate: {low: 0.0, high: 3.0}
  history: {low: 2, high: 20, log: true}
  penalty: {low: 0.001, high: 10.0, log: true}
