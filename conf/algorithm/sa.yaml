# Rival: simulated annealing
_target_: hbmo.rivals.sa.Annealing
