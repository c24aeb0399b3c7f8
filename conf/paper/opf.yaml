# Eskandari et al.: optimal power flow on two 30-bus systems
source: >-
  H. Eskandari, O. Zadehbagheri, A. Rezazadeh and M. Sedighizadeh, "Solution of security constrained
  optimal power flow using honey bee mating optimization"
runs: 50

# 30 iterations of each variant. The rivals, whose settings are not given, get the larger budget.
algorithms:
  eskandari: {evaluations: 24500}
  eskandari_improved: {evaluations: 36500}
  aco: {evaluations: 36500, substitute: true}
  de: {evaluations: 36500, substitute: true}
  ep: {evaluations: 36500, substitute: true}
  ga: {evaluations: 36500, substitute: true}
  pso: {evaluations: 36500, substitute: true}
  sa: {evaluations: 36500, substitute: true}

cases:
  - problem: opf/ieee30_smooth # tables 2 and 3
    note: &unpublished The paper prints no network data, so its limits may differ from ours.
    methods:
      - name: IHBMO
        algorithm: eskandari_improved
        claim: {best: 800.1639, mean: 800.5112, worst: 800.9314}
        printed:
          p_mw: [184.0996, 48.1366, 20.494, 17.1036, 10.8889, 12.0246]
          vm_pu: [1.045, 1.0433, 1.0181, 1.0339, 1.0175, 1.0498]
          tap: {"11": 1.0, "12": 1.0, "15": 1.05, "36": 1.05}
          shunt_mvar: {"10": 15, "24": 14}
      - {name: HBMO, algorithm: eskandari, claim: {best: 801.3896, mean: 801.97, worst: 802.715}}
      - {name: DE-OPF, quoted: true, algorithm: de, claim: {best: 802.39}}
      - {name: GA, quoted: true, algorithm: ga, claim: {best: 804.10, mean: 805.12, worst: 805.96}}
      - {name: SA, quoted: true, algorithm: sa, claim: {best: 804.10, mean: 804.92, worst: 805.64}}
      - {name: ACO, quoted: true, algorithm: aco, claim: {best: 802.57}}
      - {name: EP-OPF, quoted: true, algorithm: ep, claim: {best: 803.57}}
      - {name: MDE-OPF, quoted: true, claim: {best: 802.37}}
      - {name: SGA, quoted: true, claim: {best: 803.69}}
      - {name: EGA, quoted: true, claim: {best: 802.06}}
      - {name: FGA, quoted: true, claim: {best: 802.00}}
      - {name: GA-OPF, quoted: true, claim: {best: 803.91}}
      - {name: SFLA, quoted: true, claim: {best: 801.97, mean: 802.31, worst: 803.46}}
      - {name: SFLA-SA, quoted: true, claim: {best: 801.79, mean: 802.14, worst: 803.24}}

  - problem: opf/ieee30_valve # tables 4 and 5
    note: *unpublished
    methods:
      - name: IHBMO
        algorithm: eskandari_improved
        claim: {best: 820.273492, mean: 820.8426, worst: 821.642}
        printed:
          p_mw: [219.798, 26.8616, 15.3338, 10.0079, 10.0081, 12.007]
          vm_pu: [1.0484, 1.0368, 1.0355, 1.0443, 1.0371, 1.0497]
          tap: {"11": 0.99, "12": 0.98, "15": 1.0, "36": 1.05}
          shunt_mvar: {"10": 19, "24": 9}
      - {name: HBMO, algorithm: eskandari, claim: {best: 824.929817, mean: 825.345, worst: 825.572}}
      - {name: DE, quoted: true, algorithm: de, claim: {best: 826.54}}
      - {name: GA, quoted: true, algorithm: ga, claim: {best: 829.4493073}}
      - {name: PSO, quoted: true, algorithm: pso, claim: {best: 826.5897702}}
      - {name: SA, quoted: true, algorithm: sa, claim: {best: 827.8262923}}
      - {name: RCGA, quoted: true, claim: {best: 831.04}}
      - {name: SFLA, quoted: true, claim: {best: 825.9906126, mean: 826.573, worst: 826.924}}
      - {name: SFLA-SA, quoted: true, claim: {best: 825.6921669, mean: 825.984, worst: 826.412}}

  - problem: opf/ieee30_zones # tables 6 and 7
    note: *unpublished
    methods:
      - name: IHBMO
        algorithm: eskandari_improved
        claim: {best: 800.4960901, mean: 801.3487, worst: 801.8642}
        printed:
          p_mw: [185.8423, 44.9402, 20.7619, 17.5312, 11.6797, 12.00784]
          vm_pu: [1.0499, 1.0402, 1.0045, 1.024, 1.0084, 1.0475]
          tap: {"11": 1.0, "12": 1.01, "15": 1.05, "36": 1.05}
          shunt_mvar: {"10": 5, "24": 6}
      - {name: HBMO, algorithm: eskandari, claim: {best: 801.8955031, mean: 802.1647, worst: 802.6154}}
      - {name: GA, quoted: true, algorithm: ga, claim: {best: 809.2314784, mean: 809.83, worst: 810.48}}
      - {name: PSO, quoted: true, algorithm: pso, claim: {best: 806.4331434, mean: 807.24, worst: 808.14}}
      - {name: SA, quoted: true, algorithm: sa, claim: {best: 808.7174786, mean: 809.34, worst: 810.21}}
      - {name: SFLA, quoted: true, claim: {best: 806.2155404, mean: 806.76, worst: 807.81}}
      - {name: SFLA-SA, quoted: true, claim: {best: 805.8152356, mean: 806.52, worst: 806.91}}

  - problem: opf/ieee30_valve_zones # tables 8 and 9
    note: *unpublished
    methods:
      - name: IHBMO
        algorithm: eskandari_improved
        claim: {best: 821.1647333, mean: 823.1315, worst: 824.6148}
        printed:
          p_mw: [219.7597, 26.5523, 15.7443, 10.1166, 10.0267, 12.025]
          vm_pu: [1.0199, 1.0091, 1.0223, 1.0362, 1.0181, 1.045]
          tap: {"11": 0.96, "12": 0.94, "15": 1.0, "36": 1.02}
          shunt_mvar: {"10": 11, "24": 11}
      - {name: HBMO, algorithm: eskandari, claim: {best: 827.4546092, mean: 829.4312, worst: 829.7413}}
      - {name: GA, quoted: true, algorithm: ga, claim: {best: 838.1727153}}
      - {name: PSO, quoted: true, algorithm: pso, claim: {best: 835.4785807}}
      - {name: SA, quoted: true, algorithm: sa, claim: {best: 836.5364494}}
      - {name: SFLA, quoted: true, claim: {best: 834.8165531}}
      - {name: SFLA-SA, quoted: true, claim: {best: 834.6339404}}

  - problem: opf/case30 # tables 11 and 12
    note: *unpublished
    methods:
      - name: IHBMO
        algorithm: eskandari_improved
        claim: {best: 501.019908, mean: 514.9753, worst: 520.8562}
        printed:
          p_mw: [120.4218, 26.4101, 15.1209, 10.6591, 10.5752, 12.0027]
          vm_pu: [1.0094, 0.9696, 0.9766, 0.9545, 0.9589, 0.9842]
          tap: {"11": 0.98, "12": 0.98, "15": 1.02, "36": 1.03}
          shunt_mvar: {"5": 8, "24": 11}
      - {name: HBMO, algorithm: eskandari, claim: {best: 545.3019917, mean: 552.8627, worst: 556.2145}}
      - {name: PSO, quoted: true, algorithm: pso, claim: {best: 635.269}}
      - {name: HPSO, quoted: true, claim: {best: 615.250}}
      - {name: RDEA, quoted: true, claim: {best: 582.843}}
      - {name: IBF, quoted: true, claim: {best: 577.666}}
