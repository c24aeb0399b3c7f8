# Multistart SLSQP: the draws for a start, and the length, scale and precision of a descent
algorithm:
  draws: {low: 2, high: 256, log: true}
  iterations: {low: 20, high: 500, log: true}
  difference: {low: 0.00000001, high: 0.0001, log: true}
  gradient: {low: 0.1, high: 1000.0, log: true}
  tolerance: {low: 0.0000000001, high: 0.0001, log: true}
