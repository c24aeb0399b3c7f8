# Each paper's main case, with our default and every paper's variant
problems:
  - problem: opf/ieee30_valve_zones
    budget: {evaluations: 20000}
  - problem: hydrothermal/cascade4
    budget: {evaluations: 200000}
  - problem: expansion/park6
    budget: {evaluations: 21000}
  - problem: reconfiguration/baran33
    budget: {evaluations: 2000}
  - problem: estimation/ieee34
    budget: {evaluations: 3000}
algorithms: [hbmo, eskandari, eskandari_improved, hejrati, tavakoli, tavakoli_improved, niknam]
