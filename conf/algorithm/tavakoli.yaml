# Tavakoli and Mozafari's HBMO for hydrothermal scheduling
_target_: hbmo.colony.Hbmo
size: 50
broods: 15
use_guess: false
penalty:
  weight: 1000
flight:
  _target_: hbmo.operators.flight.PersistentFlight
  spermatheca: 30
  fewest_sperms: 25
  decay: 0.98
breeding:
  _target_: hbmo.operators.breeding.UniformCrossover
  rate: 0.5
nursing:
  _target_: hbmo.operators.nursing.BySuccess
  retention: 0.9
  workers:
    uniform:
      _target_: hbmo.operators.mutation.RedrawGenes
      rate: 0.01
    gaussian:
      _target_: hbmo.operators.mutation.GaussianStep
      rate: 0.01
    shrinking:
      _target_: hbmo.operators.mutation.ShrinkingStep
      rate: 0.01
replacement:
  _target_: hbmo.operators.replacement.NewDrones
  keep_broods: true
