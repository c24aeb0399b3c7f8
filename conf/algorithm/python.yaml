# Your own optimiser, or any library's, in Python: algorithm.target=module:name
_target_: hbmo.rivals.own.OwnAlgorithm
target: ???
