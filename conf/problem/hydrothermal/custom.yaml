# Your own plants and hours, from the tables at problem.path
_target_: hbmo_problems.hydrothermal.settings.CustomCase
path: ???
