# 33-bus feeder of Baran and Wu, least loss
_target_: hbmo_problems.reconfiguration.settings.BuiltinCase
system: baran33
objectives: [loss_kw]
