# Rival: differential evolution, from SciPy
_target_: hbmo.rivals.de.DifferentialEvolution
