# Hejrati et al.: generation expansion over six years
source: >-
  Z. Hejrati, E. Hejrati and A. Taheri Moghadam, "Optimization Generation Expansion Planning by
  HBMO", International Journal of Computer Applications 37(7), 2012
runs: 20

# 70 bees for 300 iterations. The paper runs a GA, and says nothing of how.
algorithms:
  hejrati: {evaluations: 21000}
  ga: {evaluations: 21000, substitute: true, settings: {size: 70}}

cases:
  - problem: expansion/park6_paper # the two tables of section 5
    note: Investment alone, with reserve limits only, which is what the paper appears to have run.
    methods:
      - name: HBMO
        algorithm: hejrati
        claim: {best: 3968600000, mean: 4165400000, worst: 4386600000}
        printed: &hbmo_plan
          units: [[1, 4, 2, 0, 0], [2, 3, 1, 0, 0], [0, 3, 0, 0, 0]]
      - name: GA
        algorithm: ga
        claim: {best: 3758800000, mean: 3958800000, worst: 4141700000}
        printed: &ga_plan
          units: [[5, 3, 2, 0, 0], [2, 3, 1, 0, 0], [1, 2, 0, 0, 0]]

  - problem: expansion/park6
    note: The full model that the paper writes down. It claims no cost for it.
    methods:
      - {name: HBMO, algorithm: hejrati, printed: *hbmo_plan}
      - {name: GA, algorithm: ga, printed: *ga_plan}
