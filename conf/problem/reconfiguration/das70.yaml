# 70-bus network of Das with two substations, least loss
_target_: hbmo_problems.reconfiguration.settings.BuiltinCase
system: das70
objectives: [loss_kw]
