"""Thermal generators, for every problem that has them.

`model` describes them once. `search` and `verify` each compute from that, apart.
"""
