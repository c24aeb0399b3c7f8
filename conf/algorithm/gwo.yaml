# Rival: the grey wolf optimiser
_target_: hbmo.rivals.gwo.GreyWolf
