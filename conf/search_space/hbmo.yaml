# Our own variant: the colony, and how long each worker's turn lasts
algorithm:
  size: {low: 8, high: 128, log: true}
  flight:
    speed: {low: 0.25, high: 16.0, log: true}
  breeding:
    elite: {low: 0.05, high: 0.5, log: true}
    crossings: {low: 1, high: 8, log: true}
  nursing:
    workers:
      # A problem uses only some of the workers. The others' keys change nothing there.
      annealing:
        walks: {low: 8, high: 256, log: true}
        least_heat: {low: 0.05, high: 1.0, log: true}
        afresh: {low: 0.0, high: 1.0}
      sqp:
        iterations: {low: 10, high: 160, log: true}
      least_squares:
        iterations: {low: 8, high: 120, log: true}
      moves:
        neighbours: {low: 8, high: 64, log: true}
        rounds: {low: 2, high: 16, log: true}
      covariance:
        share: {low: 0.3, high: 0.95}
