# Rival: a standard continuous ant colony, a substitute for the paper's
_target_: hbmo.rivals.aco.AntColony
