# IEEE 118-bus system as Biswas et al. set it up, with smooth taps and capacitors
_target_: hbmo_problems.opf.settings.BuiltinCase
system: biswas118
valve_points: true
zones: true
ratings: true
