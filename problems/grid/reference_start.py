"""The voltages from which pandapower's Newton method starts.

From its own starts it diverges on stressed networks, or finds a solution at low voltage.
"""

from collections.abc import Sequence

import networkx as nx
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import spsolve

from hbmo.arrays import FloatArray, IntArray
from hbmo_problems.grid.network import Branches, Network

# The admittances that draw a held bus to its set point, and any other to 1 pu at the angle 0.
_HELD_PU, _FREE_PU = 1e12, 1e-6
_MOST_LOSS_SHARE = 0.05


@np.errstate(all="ignore")
def no_load_magnitudes(
    network: Network, ratio: FloatArray, held: IntArray, vm_pu: FloatArray
) -> FloatArray:
    """Between the set voltages of the buses that are `held`, and across the branches' ratios."""
    nothing = np.zeros(len(network.buses.ids))
    strength = _strengths(network.branches)
    return np.exp(_potentials(network, strength, np.log(ratio), nothing, held, np.log(vm_pu)))


def dc_angles(
    network: Network, shift_rad: FloatArray, p_pu: FloatArray, held: IntArray, va_rad: FloatArray
) -> FloatArray:
    """Those of a DC power flow, in which a branch without reactance carries power too.

    `p_pu` is each bus's injection, without the slacks at the buses that are `held`. What is
    generated for the losses would all flow to a slack. So the loads take what it cannot.
    """
    buses, branches, generators = network.buses, network.branches, network.generators
    load_pu = abs(buses.load_pu.real) * buses.in_service
    if len(held) == 1 and load_pu.any():
        least_pu = generators.pmin_pu[generators.in_service & (generators.bus == held[0])].sum()
        surplus_pu = np.delete(p_pu * buses.in_service, held).sum() + least_pu
        surplus_pu -= buses.load_pu.real[held[0]]
        p_pu = p_pu - load_pu * np.clip(surplus_pu / load_pu.sum(), 0, _MOST_LOSS_SHARE)
    strength = np.where(branches.impedance_pu.imag < 0, -1, 1) * _strengths(branches)
    return _potentials(network, strength, shift_rad, p_pu, held, va_rad)


def _strengths(branches: Branches) -> FloatArray:
    """0 for a branch that is out of service, and for a coupler."""
    size_pu = abs(branches.impedance_pu)
    return 1 / np.where(branches.in_service & (size_pu > 0), size_pu, np.inf)


def _potentials(
    network: Network,
    strength: FloatArray,
    step: FloatArray,
    injected: FloatArray,
    held: IntArray,
    values: FloatArray,
) -> FloatArray:
    """Each bus's u, where a branch carries its strength times (u_from - u_to - step)."""
    branches, live, own = network.branches, strength != 0, np.arange(len(injected))
    start, end, y = branches.from_bus[live], branches.to_bus[live], strength[live]
    driven, pull = y * step[live], np.full(len(own), _FREE_PU)
    wanted = np.bincount(np.r_[start, end, own], np.r_[driven, -driven, injected])
    pull[held], wanted[held] = _HELD_PU, _HELD_PU * values
    places = np.r_[start, end, start, end, own], np.r_[start, end, end, start, own]
    return np.atleast_1d(spsolve(coo_array((np.r_[y, y, -y, -y, pull], places)).tocsc(), wanted))


def no_load_angles(network: Network, slack_buses: Sequence[int]) -> FloatArray:
    """The shifts, summed along a tree of the strongest branches."""
    branches, angle_rad = network.branches, np.zeros(len(network.buses.ids))
    graph = nx.MultiGraph()
    graph.add_nodes_from(slack_buses)
    for branch in np.flatnonzero(branches.in_service):
        ends = int(branches.from_bus[branch]), int(branches.to_bus[branch])
        graph.add_edge(*ends, branch, weight=abs(branches.impedance_pu[branch]))
    tree = nx.minimum_spanning_tree(graph)
    for near, far in (edge for bus in slack_buses for edge in nx.bfs_edges(tree, bus)):
        (branch,) = tree[near][far]
        sign = -1 if branches.from_bus[branch] == near else 1
        angle_rad[far] = angle_rad[near] + sign * branches.shift_rad[branch]
    return angle_rad
