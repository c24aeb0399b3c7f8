# Tavakoli and Mozafari's HBMO: the colony, the flight, the crossover and the mutations
# The paper gives no ranges: only 50 bees, 15 broods, decay 0.98, crossover 0.5 and mutation 0.01.
algorithm:
  size: {low: 15, high: 150, log: true}
  broods: {low: 10, high: 100, log: true}
  penalty:
    weight: {low: 10.0, high: 100000.0, log: true}
  flight:
    decay: {low: 0.8, high: 0.999}
  breeding:
    rate: {low: 0.1, high: 0.9}
  nursing:
    workers:
      gaussian:
        sigma: {low: 0.005, high: 0.5, log: true}
        rate: {low: 0.002, high: 0.2, log: true}
      shrinking:
        rate: {low: 0.002, high: 0.2, log: true}
