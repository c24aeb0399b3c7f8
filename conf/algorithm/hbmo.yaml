# Our own variant, the default
_target_: hbmo.colony.Hbmo
