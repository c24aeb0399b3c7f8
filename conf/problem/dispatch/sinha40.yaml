# 40 units with valve points, at 10,500 MW
_target_: hbmo_problems.dispatch.settings.BuiltinCase
system: sinha40
