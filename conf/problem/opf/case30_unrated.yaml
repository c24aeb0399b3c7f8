# As case30, without branch ratings
_target_: hbmo_problems.opf.settings.BuiltinCase
system: case30
valve_points: true
zones: true
ratings: false
