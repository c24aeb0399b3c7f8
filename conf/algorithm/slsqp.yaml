# Rival: SLSQP from many starts, from SciPy
_target_: hbmo.rivals.slsqp.MultistartSlsqp
