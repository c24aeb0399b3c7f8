# Rival: evolutionary programming
_target_: hbmo.rivals.ep.EvolutionaryProgramming
