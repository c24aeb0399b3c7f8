"""Feeder reconfiguration: which branches stand open in a network that runs radially."""
