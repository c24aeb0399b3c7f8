# 85-bus rural feeder: 6 generators and 9 loads unknown
_target_: hbmo_problems.estimation.settings.BuiltinCase
system: rural85
