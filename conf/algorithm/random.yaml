# Rival: random search
_target_: hbmo.rivals.random.RandomSearch
