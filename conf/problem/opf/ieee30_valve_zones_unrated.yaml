# As ieee30_valve_zones, without branch ratings
_target_: hbmo_problems.opf.settings.BuiltinCase
system: ieee30
valve_points: true
zones: true
ratings: false
