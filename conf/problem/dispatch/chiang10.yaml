# 10 units with several fuels and valve points
_target_: hbmo_problems.dispatch.settings.BuiltinCase
system: chiang10
