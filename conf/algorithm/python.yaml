# Your own optimiser with ask and tell, written in Python: algorithm.target=module:name
_target_: hbmo.rivals.own.OwnAlgorithm
target: ???
