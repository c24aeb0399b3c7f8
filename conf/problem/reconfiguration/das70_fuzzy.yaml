# 70-bus network of Das with two substations, fuzzy compromise of four objectives
_target_: hbmo_problems.reconfiguration.settings.BuiltinCase
system: das70
objectives: [loss_kw, voltage_deviation_pu, switch_operations, load_balance_a]
