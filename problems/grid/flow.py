"""What the independent solver returns, whichever net it solved."""

from dataclasses import dataclass

from hbmo.arrays import ComplexArray


@dataclass(frozen=True)
class Flow:
    """A solved state, in the network's order. What is out of service has zeros."""

    voltage_pu: ComplexArray
    generation_mva: ComplexArray
    """For each bus, the sum over its generators."""
    from_mva: ComplexArray
    to_mva: ComplexArray
    """Like `from_mva`, the power that enters each branch at that end."""
