# The four-plant cascade with prohibited zones
_target_: hbmo_problems.hydrothermal.settings.BuiltinCase
release_before_start: zero
negative_output: clip
zones: true
valve_points: false
