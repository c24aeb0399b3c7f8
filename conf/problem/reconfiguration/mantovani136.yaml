# 136-bus network of Mantovani et al., least loss
_target_: hbmo_problems.reconfiguration.settings.BuiltinCase
system: mantovani136
objectives: [loss_kw]
