# Eskandari et al.'s improved HBMO, which breeds from three sperms
defaults:
  - eskandari
  - _self_
breeding:
  _target_: hbmo.operators.breeding.ThreeSperms
