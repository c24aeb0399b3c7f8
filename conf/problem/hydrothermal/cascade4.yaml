# Four cascaded plants and one thermal unit over 24 hours
_target_: hbmo_problems.hydrothermal.settings.BuiltinCase
release_before_start: zero
negative_output: clip
zones: false
valve_points: false
