# 118-bus network of Zhang et al., least loss
_target_: hbmo_problems.reconfiguration.settings.BuiltinCase
system: zhang118
objectives: [loss_kw]
