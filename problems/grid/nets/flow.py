"""The independent power flow of a pandapower net: its own elements, and not our conversion."""

import numpy as np

from hbmo_problems.grid.flow import Flow
from hbmo_problems.grid.nets.branches import Layout, lay_out
from hbmo_problems.grid.nets.checks import Options
from hbmo_problems.grid.nets.engine import solve
from hbmo_problems.grid.nets.generators import Units
from hbmo_problems.grid.network import Network
from hbmo_problems.grid.pandapower_calls import reachable_mismatch_pu


def solved_flow(
    network: Network, layout: Layout, units: Units, options: Options, grids_mw: dict[int, float]
) -> Flow | None:
    """`layout` is that of the network, and `units` belong to the net with its changes."""
    buses, branches, generators = network.buses, network.branches, network.generators
    tables = units.tables
    state = solve(tables, options, grids_mw, reachable_mismatch_pu(branches.impedance_pu))
    if state is None:
        return None
    # A switch that has been opened has left pandapower's list of branches.
    remaining = set(lay_out(tables).places)
    listed = np.array([place in remaining for place in layout.places], np.bool_)
    end_mva, end_pu = np.zeros((2, 2, len(listed)), np.complex128)
    end_mva[:, listed], end_pu[:, listed] = state.end_mva, state.end_pu

    voltage_pu = np.zeros(len(buses.ids), np.complex128)
    ends = np.array([branches.from_bus, branches.to_bus])
    is_fed = branches.in_service & (end_mva != 0).any(axis=0)
    voltage_pu[ends[:, is_fed]] = end_pu[:, is_fed]
    own = ~buses.is_auxiliary
    voltage_pu[own] = state.bus_pu[tables["bus"].rows_of(buses.ids[own])]
    first_source = generators.bus[generators.in_service & buses.is_reference[generators.bus]][0]
    voltage_pu *= np.exp(-1j * np.angle(voltage_pu[first_source]))

    output_mva = np.concatenate([state.output_mva[name][rows] for name, rows in units.rows.items()])
    generation_mva = np.zeros(len(buses.ids), np.complex128)
    np.add.at(generation_mva, generators.bus, output_mva * generators.in_service)
    return Flow(voltage_pu, generation_mva, *end_mva)
