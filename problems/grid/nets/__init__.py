"""pandapower's networks, as JSON and by name. Only `engine` and `named` import pandapower."""
