# Hejrati et al.'s HBMO for generation expansion, with window crossover
_target_: hbmo.colony.Hbmo
size: 70
broods: 20
use_guess: false
flight:
  _target_: hbmo.operators.flight.TiringFlight
  spermatheca: 20
  decay: 0.96
  energy_loss: 0.06
breeding:
  _target_: hbmo.operators.breeding.WindowCrossover
  rate: 0.93
nursing:
  _target_: hbmo.operators.nursing.BySuccess
  tries: 10
  repair_all: false
  workers:
    change:
      _target_: hbmo.operators.mutation.RedrawGenes
      rate: 0.1
    shift:
      _target_: hbmo.operators.mutation.RotateColumn
    repair:
      _target_: hbmo.operators.mutation.RemoveViolations
replacement:
  _target_: hbmo.operators.replacement.NewDrones
  crown_drones: false
