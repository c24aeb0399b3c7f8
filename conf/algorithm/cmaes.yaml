# Rival: CMA-ES with restarts, from pycma
_target_: hbmo.rivals.cmaes.CmaEs
