"""Balanced networks: the `network`, its `formats`, and two power flows that share no code.

Searches use the `fast` one, and verification the `reference` one. `batch_flow` gives users the
first, and `solved` is the form in which they see the results of either.
"""
