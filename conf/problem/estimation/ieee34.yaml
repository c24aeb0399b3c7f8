# IEEE 34-bus feeder: 3 generators and 8 loads unknown, regulators and capacitors
_target_: hbmo_problems.estimation.settings.BuiltinCase
system: ieee34
