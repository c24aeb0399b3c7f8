# IEEE 30-bus system, quadratic costs, secure against 38 single branch outages
_target_: hbmo_problems.opf.settings.BuiltinCase
system: ieee30
valve_points: false
zones: false
ratings: true
outages: table
