# Eskandari et al.'s HBMO: the colony, the flight and the worker's step
# The paper gives no ranges: only 500 bees, 400 sperms and speeds from 20,000 to 10,000.
algorithm:
  size: {low: 30, high: 1000, log: true}
  drones: {low: 20, high: 1000, log: true}  # more than there are means all
  flight:
    spermatheca: {low: 25, high: 800, log: true}
    # In the objective's units. Far above the gaps between bees, every drone mates.
    speed_min: {low: 100.0, high: 10000.0, log: true}
    speed_max: {low: 11000.0, high: 100000.0, log: true}
  nursing:
    worker:
      sigma: {low: 0.005, high: 0.5, log: true}
      rate: {low: 0.0, high: 0.3}
