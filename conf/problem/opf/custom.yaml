# Your own network, from the MATPOWER .m file at problem.path
_target_: hbmo_problems.opf.settings.CustomCase
path: ???
