"""Voltages at which next to nothing flows, whatever the phase shifts and ratios."""

import numpy as np
from qdldl import Solver
from scipy.sparse import coo_array, diags_array

from hbmo.arrays import FloatArray
from hbmo_problems.grid.fast.tables import NodeTable, Sections, consistent_shifts
from hbmo_problems.grid.network import Network

# How firmly each magnitude is drawn to the middle of its range, as an admittance in per unit.
_PULL_PU = 1.0
_FIRMLY_PU = 1e9


def idle_voltages(
    network: Network, nodes: NodeTable, sections: Sections, ratio: FloatArray, vm_pu: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Each node's angle, and a magnitude near `vm_pu`. `ratio` is each section's.

    They minimise the sum of |y| |u_from - u_to - ln t|^2, where u is the voltage's logarithm.
    """
    size, branches, live = len(nodes.bus), network.branches, sections.branch
    strength, count = 1 / np.abs(branches.impedance_pu[live]), len(live)
    places = np.tile(np.arange(count), 2), np.concatenate([sections.from_node, sections.to_node])
    incidence = coo_array((np.repeat([1.0, -1.0], count), places), shape=(count, size)).tocsc()
    laplacian = incidence.T @ diags_array(strength) @ incidence

    def settled(offsets: FloatArray, pull: FloatArray, towards: FloatArray) -> FloatArray:
        system = Solver((laplacian + diags_array(pull)).tocsc())
        return system.solve(incidence.T @ (strength * offsets) + pull * towards)

    va_rad, is_slack = np.zeros(size), np.arange(size) < len(nodes.slack_rad)
    if branches.shift_rad[live].any():
        shift_rad = consistent_shifts(sections, branches.shift_rad[live], nodes)
        va_rad = settled(shift_rad, np.where(is_slack, _FIRMLY_PU, 0.0), va_rad)
    return va_rad, np.exp(settled(np.log(ratio), np.full(size, _PULL_PU), np.log(vm_pu)))
