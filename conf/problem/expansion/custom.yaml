# Your own fleet and candidates, from the tables at problem.path
_target_: hbmo_problems.expansion.settings.CustomCase
path: ???
