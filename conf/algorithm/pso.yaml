# Rival: a particle swarm, with pymoo's update
_target_: hbmo.rivals.pso.ParticleSwarm
