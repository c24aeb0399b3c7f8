# Hejrati et al.'s HBMO: the colony, the flight, the crossover and the workers
# The paper gives only its best values: 70 drones, 10 workers, 20 sperms, and 0.96, 0.93 and 0.06.
algorithm:
  size: {low: 10, high: 140, log: true}
  broods: {low: 10, high: 100, log: true}
  flight:
    spermatheca: {low: 3, high: 40, log: true}
    decay: {low: 0.8, high: 0.999}
    energy_loss: {low: 0.01, high: 0.2, log: true}
  breeding:
    rate: {low: 0.5, high: 1.0}
  nursing:
    tries: {low: 5, high: 100, log: true}
    workers:
      change:
        rate: {low: 0.01, high: 0.3, log: true}
