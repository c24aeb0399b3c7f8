# Your own feeder, from the OpenDSS model or the tables at problem.path
_target_: hbmo_problems.estimation.settings.CustomCase
path: ???
