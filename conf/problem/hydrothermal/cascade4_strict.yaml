# The four-plant cascade, with negative output forbidden
_target_: hbmo_problems.hydrothermal.settings.BuiltinCase
release_before_start: zero
negative_output: forbid
zones: false
valve_points: false
