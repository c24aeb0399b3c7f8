# 33-bus feeder of Baran and Wu, fuzzy compromise of four objectives
_target_: hbmo_problems.reconfiguration.settings.BuiltinCase
system: baran33
objectives: [loss_kw, voltage_deviation_pu, switch_operations, load_balance_a]
