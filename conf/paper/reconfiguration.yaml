# Niknam et al.: feeder reconfiguration with fuzzy objectives
source: >-
  A paper on HBMO and fuzzy sets for multi-objective feeder reconfiguration, attributed to Niknam,
  Olamaei and Khorshidi, 2008
# The only count in the paper, which is that of the runs that chose its parameters.
runs: 100

# The paper gives no length of a run. This one is ours.
algorithms:
  niknam:
    evaluations: 5000
    settings: {size: 17, nursing.tries: 10, penalty: null}

cases:
  - problem: reconfiguration/baran33 # table 1
    methods:
      - name: HBMO
        algorithm: niknam
        claim: {single: 139.53}
        printed: &least_loss {open: [7, 9, 14, 32, 37]}
      - {name: Goswami, quoted: true, claim: {single: 139.53}, printed: *least_loss}
      - {name: McDermott, quoted: true, claim: {single: 139.53}, printed: *least_loss}
      - {name: Gomes, quoted: true, claim: {single: 139.53}, printed: *least_loss}
      - name: Shirmohammadi
        quoted: true
        claim: {single: 140.26}
        printed: {open: [7, 10, 14, 32, 37]}

  - problem: reconfiguration/das70 # table 3
    note: >-
      This network has 8 of the paper's 11 ties. Its answer is read as the one radial network that
      gives its feeder currents.
    methods:
      - name: HBMO
        algorithm: niknam
        claim: {single: 205.32}
        printed: &six_exchanges {open: [14, 28, 39, 46, 51, 67, 70, 73]}
      - {name: Das, quoted: true, claim: {single: 205.32}, printed: *six_exchanges}

  - problem: reconfiguration/baran33_fuzzy
    note: &our_bounds The paper gives no membership bounds and no satisfaction. The bounds are ours.
    methods:
      - {name: HBMO, algorithm: niknam, printed: *least_loss}

  - problem: reconfiguration/das70_fuzzy
    note: *our_bounds
    methods:
      - {name: HBMO, algorithm: niknam, printed: *six_exchanges}
