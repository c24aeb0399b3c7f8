# Your own feeder: tables or a network file at problem.path, or pandapower's problem.network
_target_: hbmo_problems.reconfiguration.settings.CustomCase
path: null
network: null
