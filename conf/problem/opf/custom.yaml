# Your own network: a file or tables at problem.path, or one of pandapower's by problem.network
_target_: hbmo_problems.opf.settings.CustomCase
path: null
