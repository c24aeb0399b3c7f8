# Niknam's HBMO for state estimation and feeder reconfiguration
_target_: hbmo.colony.Hbmo
size: 21
broods: 15
use_guess: false
penalty:
  weight: 100000
  power: 2
flight:
  _target_: hbmo.operators.flight.SlowingFlight
  spermatheca: 15
  speed_min: 0.2
  speed_max: 1
  random_start: true
  decay: 0.93
  relative_gaps: true
breeding:
  _target_: hbmo.operators.breeding.AwayFromDrone
nursing:
  _target_: hbmo.operators.nursing.BeforeHatching
  tries: 15
  worker:
    _target_: hbmo.operators.mutation.RedrawSpan
replacement:
  _target_: hbmo.operators.replacement.NewDrones
