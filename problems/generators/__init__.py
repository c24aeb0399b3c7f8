"""Thermal generators, for every problem that has them.

`model` describes their costs and zones once. `search` and `verify` each compute from that, apart.
"""
