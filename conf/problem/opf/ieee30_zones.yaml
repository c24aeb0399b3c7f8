# IEEE 30-bus system with prohibited zones
_target_: hbmo_problems.opf.settings.BuiltinCase
system: ieee30
valve_points: false
zones: true
ratings: true
