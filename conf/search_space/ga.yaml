# The genetic algorithm: the population, the crossover, the mutation and the price of violation
algorithm:
  size: {low: 15, high: 300, log: true}
  crossover: {low: 0.5, high: 1.0}
  crossover_eta: {low: 0.5, high: 30.0, log: true}
  mutations: {low: 0.25, high: 4.0, log: true}
  mutation_eta: {low: 3.0, high: 100.0, log: true}
  penalty: {low: 0.001, high: 10.0, log: true}
