# Tavakoli and Mozafari's improved HBMO: as the plain one, with the feeding step for the decay
defaults:
  - tavakoli
  - _self_
algorithm:
  flight:
    decay: null
  feeding:
    reach: {low: 0.005, high: 0.5, log: true}
