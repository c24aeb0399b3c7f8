"""A network as the tables that the Newton kernel reads.

A node is a bus in service, numbered in elimination order. The slack is node 0. A candidate's
settings are numbered too: voltages, then ratios, then capacitors.
"""

from typing import NamedTuple

import numpy as np

from hbmo.arrays import ComplexArray, FloatArray, IntArray
from hbmo_problems.grid.network import Network

_TOLERANCE_PU = 1e-10
_ROUNDING = 16 * np.finfo(np.float64).eps


class Nodes(NamedTuple):
    bus: IntArray
    voltage_setting: IntArray
    """The setting that holds this node's voltage, or -1."""
    inverse_tolerance: FloatArray
    capacitors: IntArray
    """For each capacitor in service: its node, and its setting."""


class Admittance(NamedTuple):
    """The bus admittance matrix by rows, each starting with its diagonal entry.

    It lacks the capacitors, and the terms that depend on a variable ratio.
    """

    row_start: IntArray
    column: IntArray
    value: FloatArray
    """Real and imaginary parts in turn."""


class Sections(NamedTuple):
    """The branches in service."""

    branch: IntArray
    from_node: IntArray
    to_node: IntArray
    ratio_setting: IntArray
    """The setting that gives this branch's ratio, or -1."""
    terms: FloatArray
    """Yff, Yft, Ytf and Ytt in real and imaginary parts, at a ratio of 1 where that is variable."""
    entries: IntArray
    """Where each of the four is in the admittance matrix."""
    tapped: IntArray
    """The positions of the sections of variable ratio."""


def tabulate_network(
    network: Network, order: IntArray, held: IntArray, tapped: IntArray, compensated: IntArray
) -> tuple[Nodes, Admittance, Sections]:
    buses, branches, size = network.buses, network.branches, len(order)
    node = positions_in(order, len(buses.ids))
    live = np.flatnonzero(branches.in_service)
    start, end = node[branches.from_bus[live]], node[branches.to_bus[live]]
    ratio_setting = positions_in(tapped, len(branches.ids))[live]
    variable = ratio_setting >= 0
    ratio_setting[variable] += len(held)
    terms = _branch_terms(network, live, np.where(variable, 1.0, branches.ratio[live]))

    own = np.arange(size)
    rows = np.concatenate([np.column_stack([start, start, end, end]).ravel(), own])
    columns = np.concatenate([np.column_stack([start, end, start, end]).ravel(), own])
    keys, entry = np.unique(rows * size + (columns - rows) % size, return_inverse=True)
    fixed_terms = terms.copy()
    fixed_terms[variable, :3] = 0
    value = np.zeros(len(keys), dtype=np.complex128)
    np.add.at(value, entry, np.concatenate([fixed_terms.ravel(), buses.shunt_pu[order]]))

    # Beside a very small impedance, rounding alone leaves a mismatch above the tolerance.
    floor = _ROUNDING * np.bincount(rows[:-size], np.abs(terms).ravel(), minlength=size)
    voltage_setting = positions_in(held, len(buses.ids))[order]
    capacitors = np.column_stack(
        [node[compensated], len(held) + len(tapped) + np.arange(len(compensated))]
    )
    capacitors = capacitors[node[compensated] >= 0]
    return (
        Nodes(order, voltage_setting, 1 / np.maximum(floor, _TOLERANCE_PU), capacitors),
        Admittance(
            row_start=np.searchsorted(keys, np.arange(size + 1) * size),
            column=(keys // size + keys) % size,
            value=value.view(np.float64),
        ),
        Sections(
            live,
            start,
            end,
            ratio_setting,
            terms.view(np.float64),
            entry[:-size].reshape(-1, 4),
            np.flatnonzero(variable),
        ),
    )


def positions_in(chosen: IntArray, count: int) -> IntArray:
    """For each of `count` elements, its position among the chosen ones, or -1."""
    positions = np.full(count, -1, dtype=np.int64)
    positions[chosen] = np.arange(len(chosen))
    return positions


def _branch_terms(network: Network, live: IntArray, ratio: FloatArray) -> ComplexArray:
    branches = network.branches
    series = 1 / branches.impedance_pu[live].astype(np.complex128)
    at_from, at_to = (series + charging[live] for charging in branches.end_charging_pu)
    turns = ratio * np.exp(1j * branches.shift_rad[live])
    return np.column_stack([at_from / ratio**2, -series / turns.conj(), -series / turns, at_to])
