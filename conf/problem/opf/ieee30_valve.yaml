# IEEE 30-bus system with valve points
_target_: hbmo_problems.opf.settings.BuiltinCase
system: ieee30
valve_points: true
zones: false
ratings: true
