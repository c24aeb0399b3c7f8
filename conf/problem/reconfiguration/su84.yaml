# 11 feeders of Su and Lee, with 83 load buses, least loss
_target_: hbmo_problems.reconfiguration.settings.BuiltinCase
system: su84
objectives: [loss_kw]
