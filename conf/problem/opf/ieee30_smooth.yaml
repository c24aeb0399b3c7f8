# IEEE 30-bus system, quadratic costs
_target_: hbmo_problems.opf.settings.BuiltinCase
system: ieee30
valve_points: false
zones: false
ratings: true
