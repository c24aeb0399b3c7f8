# The particle swarm: its size, its pulls, its top speed, its topology and the price of violation
algorithm:
  size: {low: 15, high: 300, log: true}
  inertia: {low: 0.3, high: 0.9}
  cognitive: {low: 0.5, high: 2.5}
  social: {low: 0.5, high: 2.5}
  speed_max: {low: 0.05, high: 1.0, log: true}
  topology: {choices: [ring, star]}
  penalty: {low: 0.001, high: 10.0, log: true}
