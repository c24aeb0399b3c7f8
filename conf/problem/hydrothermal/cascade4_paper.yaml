# The four-plant cascade as Tavakoli and Mozafari read it
_target_: hbmo_problems.hydrothermal.settings.BuiltinCase
release_before_start: minimum
negative_output: clip
zones: false
valve_points: false
