# Rival: a genetic algorithm, with pymoo's operators
_target_: hbmo.rivals.ga.Genetic
