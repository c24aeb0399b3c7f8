"""The linear model of a network, whose solution is where Newton's method starts.

With u = (|V| - 1) + j angle at each bus, a branch of admittance y and complex ratio t carries about
conj(y (u_from - u_to - ln t)). That is linear about the branch's own state of no flow, so it holds
for any phase shift. It leaves out the reactive losses, and so errs towards high voltages.
"""

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.grid.admittance import Nodes, Sections
from hbmo_problems.grid.network import Network
from hbmo_problems.grid.sparsity import Pattern


def linear_model(
    network: Network, nodes: Nodes, sections: Sections, pattern: Pattern
) -> tuple[FloatArray, FloatArray]:
    """The model's blocks, laid out as the Jacobian's, and each node's P and Q where u is 0."""
    branches, live = network.branches, sections.branch
    start, end = sections.from_node, sections.to_node
    series = 1 / branches.impedance_pu[live]

    laplacian = np.zeros(len(pattern.column), dtype=np.complex128)
    for near, far in ((start, end), (end, start)):
        free = near > 0
        np.add.at(laplacian, pattern.diagonal[near[free]], series[free])
        np.add.at(laplacian, pattern.find(near[free], far[free]), -series[free])
    g, b = laplacian.real, laplacian.imag
    blocks = np.column_stack([-b, g, -g, -b])
    held = nodes.voltage_setting >= 0
    blocks[np.repeat(held, np.diff(pattern.row_start)), 2:] = 0
    blocks[pattern.diagonal[held], 3] = 1
    blocks[0, 0] = 1

    shift = _consistent_shifts(sections, branches.shift_rad[live], len(nodes.bus))
    driven = series * (np.log(branches.ratio[live]) + 1j * shift)
    current = network.buses.shunt_pu[nodes.bus].astype(np.complex128)
    at_from, at_to = branches.end_charging_pu
    np.add.at(current, start, at_from[live] - driven)
    np.add.at(current, end, at_to[live] + driven)
    return blocks.ravel(), current.conj().view(np.float64)


def _consistent_shifts(sections: Sections, shift_rad: FloatArray, size: int) -> FloatArray:
    """The shifts, give or take whole turns, so that 330 degrees beside -30 drives no flow."""
    steps: list[list[tuple[int, float]]] = [[] for _ in range(size)]
    for start, end, shift in zip(sections.from_node, sections.to_node, shift_rad, strict=True):
        steps[start].append((end, -shift))
        steps[end].append((start, shift))
    angle = np.full(size, np.nan)
    angle[0] = 0.0
    reached = [0]
    for node in reached:
        for other, step in steps[node]:
            if np.isnan(angle[other]):
                angle[other] = angle[node] + step
                reached.append(other)
    excess = angle[sections.from_node] - angle[sections.to_node] - shift_rad
    return shift_rad + 2 * np.pi * np.rint(excess / (2 * np.pi))
