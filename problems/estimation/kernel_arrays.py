"""The arrays that the sweep works on.

A node is one phase of a bus. Voltages are in per unit and the power base is 1 kVA.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hbmo.arrays import ComplexArray, FloatArray

GROUND = 3
"""The nodes before it are the source's ideal voltages. Those after it follow their parents."""

# Unsigned, which spares each look-up the test for a negative index.
Indices = NDArray[np.uint32]


class Entries(NamedTuple):
    """A sparse matrix over the nodes."""

    row: Indices
    column: Indices
    value: ComplexArray


class Legs(NamedTuple):
    """Each draws power * factor * |V| ** exponent, from `node` to `other`."""

    node: Indices
    other: Indices
    exponent: Indices
    factor: Indices
    """The factors are the capacitors' states, the controlled kvar, 1, and the genes."""
    power: ComplexArray


class CurvedLegs(NamedTuple):
    """Each has a row of its rated voltage and then the fields of its `Response`."""

    node: Indices
    other: Indices
    factor: Indices
    power: ComplexArray
    curve: FloatArray


class Relays(NamedTuple):
    """One for each regulated phase. Each has a row of step, lowest, highest and first tap."""

    node: Indices
    sensed: Indices
    regulator: Indices
    """Those with the same number act together."""
    most_taps: Indices
    """In one action of OpenDSS's rule, or 0 for the rule of the tables."""
    tap_pu: FloatArray
    """The voltage that the relay expects of one tap."""
    first_meter: Indices
    zone_meters: Indices
    """From a relay's `first_meter` to the next one's, the voltage meters that tell its tap."""
    taps: FloatArray
    band_pu: FloatArray
    compensator_pu: ComplexArray


class Circuit(NamedTuple):
    parent: Indices
    unloaded: ComplexArray
    """Each node's voltage with no load, for 1 pu at the source."""
    source_pu: float
    estimates_source: bool
    """If so, the last gene takes the place of `source_pu`."""
    links: Entries
    """By row: what a node takes of other voltages, where its parent is the ground."""
    first_link: Indices
    series: Entries
    shunt: Entries
    legs: Legs
    curved: CurvedLegs
    relays: Relays
    first_leg: Indices
    """Of each capacitor and then each voltage control, and the end of the last."""
    capacitors: FloatArray
    """Rows of the first state, and the voltages for switching on and off."""
    holds: FloatArray
    """For each voltage control, its set voltage and its lowest and highest kvar."""
    sensitivity: FloatArray
    """Roughly, how each held voltage rises with each controlled kvar."""
    most_actions: int


class Checks(NamedTuple):
    """What is read from a solved circuit. Limits include their margins."""

    supply_shunt: Entries
    """At each node, the part of the shunt that belongs to the line that feeds it."""
    meter_node: Indices
    meter_quantity: Indices
    expected: FloatArray
    """For each meter and then each gene, its value and the scale of its residual."""
    bounds: FloatArray
    voltage_limits_pu: FloatArray
    limited_nodes: Indices
    """Three for each line with a limit, filled up with the ground."""
    max_kw: FloatArray
