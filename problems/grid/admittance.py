"""Branches' terms in the bus admittance matrix, and that matrix for each row of a solved batch."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from hbmo_problems.grid.network import Branches, Network

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Entries(NamedTuple):
    """Of one matrix for each row of a batch. Those in one place add up."""

    row: IntArray
    column: IntArray
    value_pu: ComplexArray


def branch_terms(branches: Branches, live: IntArray, ratio: FloatArray) -> ComplexArray:
    """Yff, Yft, Ytf and Ytt of these branches at these ratios, along a new last axis."""
    forth, back = (1 / z[live].astype(np.complex128) for z in branches.end_impedances_pu)
    at_from, at_to = (charging[live] for charging in branches.end_charging_pu)
    turns = ratio * np.exp(1j * branches.shift_rad[live])
    terms = (forth + at_from) / ratio**2, -forth / turns.conj(), -back / turns, back + at_to
    return np.stack(np.broadcast_arrays(*terms), axis=-1)


def admittance_entries(
    network: Network, ratio: FloatArray, added_pu: FloatArray, closed: BoolArray
) -> Entries:
    """From each row's ratios and closed branches, and the susceptance that it adds to each bus.

    The branch inside an extended ward is left out, so that the ward is an injection at its bus.
    """
    branches, count = network.branches, len(network.buses.ids)
    is_outer = [not branches.label(at).startswith("xward") for at in range(len(branches.ids))]
    is_live = closed | (branches.in_service & ~branches.is_closed)
    used = np.flatnonzero(is_live.any(axis=0) & np.array(is_outer, np.bool_))
    terms = branch_terms(branches, used, ratio[:, used]) * is_live[:, used, np.newaxis]
    ends = np.array([branches.from_bus, branches.to_bus])
    start, end = np.where(closed, branches.ends_if_closed[:, np.newaxis], ends[:, np.newaxis])
    own = np.broadcast_to(np.arange(count), (len(closed), count))
    start, end = start[:, used], end[:, used]
    return Entries(
        np.hstack([start, start, end, end, own]),
        np.hstack([start, end, start, end, own]),
        np.hstack([*np.moveaxis(terms, -1, 0), network.buses.shunt_pu + 1j * added_pu]),
    )


def reduced_matrix(network: Network, entries: Entries, row: int) -> csr_array:
    """One row's, between the buses that the source lists. The inner ones are eliminated."""
    from scipy.sparse import coo_array, csr_array, diags_array
    from scipy.sparse.linalg import spsolve

    count, listed = len(network.buses.ids), int((~network.buses.is_auxiliary).sum())
    places = entries.row[row], entries.column[row]
    whole = coo_array((entries.value_pu[row], places), shape=(count, count)).tocsc()
    if listed == count:
        return whole.tocsr()
    inner = whole[listed:, listed:]
    inner = (inner + diags_array(1.0 * (inner.diagonal() == 0))).tocsc()
    following = csr_array(spsolve(inner, whole[listed:, :listed]).reshape(-1, listed))
    return csr_array(whole[:listed, :listed] - whole[:listed, listed:] @ following)
