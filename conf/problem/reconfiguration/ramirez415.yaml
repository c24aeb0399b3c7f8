# 415-bus network of Ramirez-Rosado and Bernal-Agustin, least loss
_target_: hbmo_problems.reconfiguration.settings.BuiltinCase
system: ramirez415
objectives: [loss_kw]
