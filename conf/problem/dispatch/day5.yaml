# 5 units over 24 hours, with valve points, ramps and losses
_target_: hbmo_problems.dispatch.settings.BuiltinCase
system: day5
