# NSGA-II: the population, the crossover and the mutation
algorithm:
  size: {low: 20, high: 300, log: true}
  crossover: {low: 0.5, high: 1.0}
  crossover_eta: {low: 0.5, high: 30.0, log: true}
  mutations: {low: 0.25, high: 4.0, log: true}
  mutation_eta: {low: 3.0, high: 100.0, log: true}
