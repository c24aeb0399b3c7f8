# Rival: L-SHADE, adaptive differential evolution
_target_: hbmo.rivals.lshade.LShade
