# Tavakoli and Mozafari: a day's schedule of four hydro plants and a thermal unit
source: >-
  H. Baradaran Tavakoli and B. Mozafari, "Short-term hydrothermal scheduling using an improved
  honey-bee mating optimisation algorithm" (in Persian), 2013
runs: 10

# 5,000 flights of each variant, at 64 and about 253 evaluations a flight. The rivals, whose settings
# are not given, get the smaller budget.
algorithms:
  tavakoli: {evaluations: 320000}
  tavakoli_improved: {evaluations: 1265000}
  ep: {evaluations: 320000, substitute: true}
  ga: {evaluations: 320000, substitute: true}
  pso: {evaluations: 320000, substitute: true}

cases:
  - problem: hydrothermal/cascade4_paper
    note: >-
      The reading that fits the paper's outputs. Its schedule has four discharges corrected from
      those outputs; the row "IHBMO, raw" takes it as it stands.
    methods:
      - name: IHBMO
        algorithm: tavakoli_improved
        claim: {best: 918550, mean: 921056, worst: 923340}
        # Table 4, corrected at H3 in hour 17, and at H4 in hours 4, 11 and 14.
        printed: &corrected
          discharge:
            - [6.2745, 10.2102, 7.3762, 7.5534, 6.3495, 8.7015, 8.4519, 10.3048,
               8.9693, 5.7904, 9.7011, 9.8487, 6.2729, 5.9266, 8.108, 9.9308,
               7.6231, 9.5424, 11.2004, 8.657, 7.0569, 6.5685, 7.4566, 7.1327]
            - [7.719, 8.3012, 6.5699, 10.3781, 10.2381, 8.518, 8.8127, 6.9807,
               9.2201, 7.484, 6.7147, 10.9214, 7.6313, 9.2842, 7.0687, 9.7822,
               7.1568, 7.1735, 7.8106, 7.645, 10.9023, 10.9049, 6.5993, 8.2347]
            - [21.0223, 25.701, 25.7291, 20.038, 14.9338, 13.9156, 14.3659, 14.0577,
               25.4126, 20.6569, 17.3713, 24.4675, 24.1816, 14.1658, 12.388, 21.2235,
               14.2045, 18.7871, 14.3609, 12.3301, 14.2932, 25.8534, 22.7712, 14.7987]
            - [17.1426, 16.8137, 13.974, 15.5946, 16.2726, 16.4674, 15.407, 14.4237,
               16.2181, 15.973, 17.3372, 14.5518, 16.8707, 17.6875, 18.5468, 16.1207,
               18.9905, 16.3422, 16.0234, 14.5543, 17.1468, 14.4901, 19.3271, 19.8156]
      - name: "IHBMO, raw"
        printed:
          discharge:
            - [6.2745, 10.2102, 7.3762, 7.5534, 6.3495, 8.7015, 8.4519, 10.3048,
               8.9693, 5.7904, 9.7011, 9.8487, 6.2729, 5.9266, 8.108, 9.9308,
               7.6231, 9.5424, 11.2004, 8.657, 7.0569, 6.5685, 7.4566, 7.1327]
            - [7.719, 8.3012, 6.5699, 10.3781, 10.2381, 8.518, 8.8127, 6.9807,
               9.2201, 7.484, 6.7147, 10.9214, 7.6313, 9.2842, 7.0687, 9.7822,
               7.1568, 7.1735, 7.8106, 7.645, 10.9023, 10.9049, 6.5993, 8.2347]
            - [21.0223, 25.701, 25.7291, 20.038, 14.9338, 13.9156, 14.3659, 14.0577,
               25.4126, 20.6569, 17.3713, 24.4675, 24.1816, 14.1658, 12.388, 21.2235,
               18.2045, 18.7871, 14.3609, 12.3301, 14.2932, 25.8534, 22.7712, 14.7987]
            - [17.1426, 16.8137, 13.974, 15.4946, 16.2726, 16.4674, 15.407, 14.4237,
               16.2181, 15.973, 13.3372, 14.5518, 16.8707, 17.68175, 18.5468, 16.1207,
               18.9905, 16.3422, 16.0234, 14.5543, 17.1468, 14.4901, 19.3271, 19.8156]
      - {name: HBMO, algorithm: tavakoli, claim: {best: 923300, mean: 925905, worst: 927790}}

  - problem: hydrothermal/cascade4
    note: >-
      The usual reading, to which the quoted costs belong. It has less water than the paper's, so
      the paper's own claims do not.
    methods:
      - {name: IHBMO, algorithm: tavakoli_improved, printed: *corrected}
      - {name: HBMO, algorithm: tavakoli}
      - {name: GA, quoted: true, algorithm: ga, claim: {best: 942600, mean: 946609, worst: 951087}}
      - {name: LWPSO, quoted: true, algorithm: pso, claim: {best: 925383, mean: 926352, worst: 927240}}
      - {name: IFEP, quoted: true, algorithm: ep, claim: {best: 930129, mean: 930290, worst: 930881}}
      - {name: MAPSO, quoted: true, claim: {best: 922421, mean: 922544, worst: 923508}}
      - {name: EPSO, quoted: true, claim: {best: 922904, mean: 923527, worst: 924808}}
      - {name: LCPSO, quoted: true, claim: {best: 925618, mean: 926651, worst: 928219}}
      - {name: GCPSO, quoted: true, claim: {best: 927288, mean: 936717, worst: 972658}}
      - {name: GWPSO, quoted: true, claim: {best: 930622, mean: 940036, worst: 951253}}
      - {name: CEP, quoted: true, claim: {best: 930166, mean: 930373, worst: 930927}}
      - {name: FEP, quoted: true, claim: {best: 930267, mean: 930897, worst: 931396}}
