# Eskandari et al.'s HBMO for optimal power flow, with the paper's values
_target_: hbmo.colony.Hbmo
size: 500
drones: 400
use_guess: false
flight:
  _target_: hbmo.operators.flight.SlowingFlight
  spermatheca: 400
  speed_min: 10000
  speed_max: 20000
breeding:
  _target_: hbmo.operators.breeding.AwayFromDrone
nursing:
  _target_: hbmo.operators.nursing.OneTryEach
  worker:
    _target_: hbmo.operators.mutation.GaussianStep
replacement:
  _target_: hbmo.operators.replacement.KeepBest
