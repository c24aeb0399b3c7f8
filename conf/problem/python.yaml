# Your own problem, written in Python: problem.target=module:name
_target_: hbmo_problems.own.settings.OwnProblem
target: ???
