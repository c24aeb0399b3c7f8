# Rival: pymoo's NSGA-II, for several objectives
_target_: hbmo.rivals.nsga2.Nsga2
