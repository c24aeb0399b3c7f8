# Differential evolution: the population, the strategy, the scale and the crossover
algorithm:
  size: {low: 15, high: 300, log: true}
  strategy: {choices: [randtobest1bin, currenttobest1bin, best1bin, rand1bin]}
  # Each generation draws its scale between these two.
  mutation_min: {low: 0.1, high: 0.7}
  mutation_max: {low: 0.7, high: 1.2}
  recombination: {low: 0.1, high: 1.0}
