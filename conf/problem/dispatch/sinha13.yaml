# 13 units with valve points, at 1,800 MW
_target_: hbmo_problems.dispatch.settings.BuiltinCase
system: sinha13
