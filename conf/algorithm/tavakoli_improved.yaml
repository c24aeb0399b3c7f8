# Tavakoli and Mozafari's improved HBMO, which feeds the queen gene by gene
defaults:
  - tavakoli
  - _self_
feeding:
  _target_: hbmo.operators.feeding.GeneByGene
