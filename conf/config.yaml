# The other keys and their defaults come from the dataclasses: `hbmo run --cfg job` prints them all.
defaults:
  - problem: opf/ieee30_valve_zones
  - algorithm: hbmo
  - _self_
