# IEEE 30-bus system with valve points and prohibited zones
_target_: hbmo_problems.opf.settings.BuiltinCase
system: ieee30
valve_points: true
zones: true
ratings: true
