# 15 units with prohibited zones, ramps and losses
_target_: hbmo_problems.dispatch.settings.BuiltinCase
system: gaing15
