# Niknam's HBMO: the seven parameters of the estimation paper's table 3, and the losing broods
algorithm:
  size: {low: 2, high: 60}  # the queen and the drones; the paper tried 1 to 30 drones
  broods: {low: 1, high: 60}  # the paper tried 1 to 20
  flight:
    spermatheca: {low: 1, high: 30}  # the paper tried 1 to 20
    speed_max: {low: 0.5, high: 1.5}  # the paper tried 1 to 1.5
    speed_min: {low: 0.001, high: 0.4}  # the paper tried 0 to 0.2; no flight slows to 0
    decay: {low: 0.8, high: 0.999}  # the paper tried 0.8 to 1; at 1 no flight slows
  nursing:
    tries: {low: 1, high: 40}  # the workers; the paper tried 1 to 20
  replacement:
    keep_broods: {choices: [false, true]}  # the paper describes both
