"""What the independent solver returns, whichever net it solved."""

from dataclasses import dataclass

from hbmo.arrays import ComplexArray, FloatArray


@dataclass(frozen=True)
class Flow:
    """A solved state, in the network's order. What is out of service has zeros."""

    voltage_pu: ComplexArray
    generation_mva: ComplexArray
    """For each bus, the sum over its generators."""
    from_mva: ComplexArray
    to_mva: ComplexArray
    """Like `from_mva`, the power that enters each branch at that end."""
    loading_percent: FloatArray | None = None
    """This and the rest come only from a pandapower net's own tables. NaN with no rating."""
    max_loading_percent: FloatArray | None = None
    """NaN where the net gives none."""
    usd_per_h: FloatArray | None = None
    """For each generator."""
