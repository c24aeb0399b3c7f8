# Your own units and loads, from the tables at problem.path
_target_: hbmo_problems.dispatch.settings.CustomCase
path: ???
