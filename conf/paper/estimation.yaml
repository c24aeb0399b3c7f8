# Niknam: state estimation of a feeder with distributed generators
source: >-
  T. Niknam, "Application of honey-bee mating optimization on state estimation of a power
  distribution system including distributed generators", Journal of Zhejiang University SCIENCE A,
  2008
# The only count in the paper, which is that of the runs that chose its parameters.
runs: 100

# The paper gives no length of a search. This one is ours.
algorithms:
  niknam: {evaluations: 5000}
  aco:
    evaluations: 5000
    substitute: true
    settings: {size: 30, ants: 10, use_guess: false}
  string_ga:
    evaluations: 5000
    settings: {_target_: hbmo_experiments.reproduction.string_ga.StringGenetic}
  # 2,000 patterns, and the answer.
  neural_network:
    evaluations: 2001
    settings: {_target_: hbmo_experiments.reproduction.neural_network.NeuralNetwork}

measures:
  load MIRE %: errors.load.mire_percent
  load MIAE kW: errors.load.miae_kw
  DG MIRE %: errors.dg.mire_percent
  DG MIAE kW: errors.dg.miae_kw

cases:
  # Claims from tables 9 to 11. Estimates from tables 4 to 8, summed over the phases.
  - problem: estimation/ieee34
    note: >-
      The claimed objectives have an unstated scale, and the claimed load errors are by phase and
      include reactive power, so neither compares with ours. HBMO's 39.3 kW is read as 139.3.
    methods:
      - name: HBMO
        algorithm: niknam
        claim: {mean: 0.00018}
        measured: {load MIRE %: 4.10, load MIAE kW: 1.24, DG MIRE %: 1.96, DG MIAE kW: 1.10}
        printed:
          p_kw: {G1: 57.1, G2: 84.2, G3: 85.6, L2: 60.7, L10: 35.1, L12: 139.3, L13: 43.24,
                 L22: 84.0, L27: 419.3, L29: 179.3, L30: 107.5}
      - name: ACO
        quoted: true
        algorithm: aco
        claim: {mean: 0.00020}
        measured: {load MIRE %: 4.88, load MIAE kW: 1.67, DG MIRE %: 2.24, DG MIAE kW: 1.90}
        printed:
          p_kw: {G1: 56.3, G2: 86.9, G3: 86.3, L2: 60.8, L10: 35.2, L12: 141.3, L13: 43.6,
                 L22: 85.0, L27: 422.9, L29: 179.2, L30: 105.3}
      - name: GA
        quoted: true
        algorithm: string_ga
        claim: {mean: 0.00030}
        measured: {load MIRE %: 5.33, load MIAE kW: 1.77, DG MIRE %: 3.14, DG MIAE kW: 2.7}
        printed:
          p_kw: {G1: 57.4, G2: 83.4, G3: 87.7, L2: 61.2, L10: 36.2, L12: 140.1, L13: 45.6,
                 L22: 84.0, L27: 420.8, L29: 178.4, L30: 107.1}
      - name: NN
        quoted: true
        algorithm: neural_network
        claim: {mean: 0.00120}
        measured: {load MIRE %: 5.13, load MIAE kW: 4.31, DG MIRE %: 3.93, DG MIAE kW: 2.64}
        printed:
          p_kw: {G1: 58.2, G2: 84.2, G3: 87.6, L2: 60.5, L10: 35.0, L12: 144.3, L13: 45.7,
                 L22: 83.2, L27: 423.7, L29: 175.5, L30: 106.5}

  - problem: estimation/rural85 # table 14
    note: >-
      A stand-in. The claims belong to the paper's unpublished 80-bus feeder and have an unstated
      scale, so they do not compare with ours.
    methods:
      - {name: HBMO, algorithm: niknam, claim: {mean: 0.00019}}
      - {name: ACO, quoted: true, algorithm: aco, claim: {mean: 0.00040}}
      - {name: GA, quoted: true, algorithm: string_ga, claim: {mean: 0.00090}}
      - {name: NN, quoted: true, algorithm: neural_network, claim: {mean: 0.00180}}
