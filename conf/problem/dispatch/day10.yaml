# 10 units over 24 hours, with valve points and ramps
_target_: hbmo_problems.dispatch.settings.BuiltinCase
system: day10
