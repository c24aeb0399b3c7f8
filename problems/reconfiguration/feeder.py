"""A model as the arrays that the sweep reads."""

import numpy as np

from hbmo.arrays import ComplexArray, IntArray
from hbmo_problems.grid.network import Branches
from hbmo_problems.reconfiguration.graph import Graph, incidence
from hbmo_problems.reconfiguration.model import (
    CURRENT_TOLERANCE_A,
    VOLTAGE_TOLERANCE_PU,
    ReconfigurationModel,
)
from hbmo_problems.reconfiguration.sweep_kernel import Feeder


def feeder_of(model: ReconfigurationModel, graph: Graph) -> Feeder:
    buses, branches = model.network.buses, model.network.branches
    generators, usable = model.network.generators, np.flatnonzero(graph.link_of >= 0)
    demand = buses.load_pu.copy()
    running = generators.in_service
    np.subtract.at(demand, generators.bus[running], generators.output_pu[running])
    branch_ends = np.column_stack((branches.from_bus, branches.to_bus))
    link_ends = branch_ends[graph.branch_of]
    first_arc, links = incidence(link_ends, len(demand))
    near_bus = np.repeat(np.arange(len(demand)), np.diff(first_arc))
    turns = np.exp(-1j * branches.shift_rad[usable]) / branches.ratio[usable]
    at_from, at_to = (charging[usable] for charging in branches.end_charging_pu)
    section = np.column_stack((1 / branches.impedance_pu[usable], at_from, at_to, turns))
    # Half of each tolerance, so that the verifier accepts whatever the search does.
    margin_pu, limited = VOLTAGE_TOLERANCE_PU / 2, model.is_watched & model.voltage_limits
    base_a, rating_pu = model.base_a[usable], model.rating_pu[usable]
    return Feeder(
        source_bus=np.array(list(model.sources)),
        source_vm=generators.vm_pu[list(model.sources.values())],
        demand=demand,
        shunt=buses.shunt_pu.copy(),
        vmin=np.where(limited, buses.vmin_pu - margin_pu, -np.inf),
        vmax=np.where(limited, buses.vmax_pu + margin_pu, np.inf),
        is_watched=model.is_watched,
        first_arc=first_arc,
        arcs=2 * links + (link_ends[links, 0] != near_bus),
        far_bus=link_ends[:, ::-1].flatten(),
        two_port=_two_ports(branches, graph, usable, section),
        link=graph.link_of[usable],
        branch_ends=branch_ends[usable],
        section=section,
        resistance=branches.impedance_pu.real[usable],
        rating=rating_pu,
        squared_weight=model.end_weights[usable] ** 2,
        current_limit=rating_pu + CURRENT_TOLERANCE_A / 2 / base_a,
        base_a=base_a,
        was_closed=branches.in_service[usable],
        base_kw=1000.0 * model.network.base_mva,
    )


def _two_ports(
    branches: Branches, graph: Graph, usable: IntArray, section: ComplexArray
) -> ComplexArray:
    series, from_charging, to_charging, turns = section.T
    link = graph.link_of[usable]
    from_arc = 2 * link + (branches.from_bus[usable] != branches.from_bus[graph.branch_of[link]])

    def summed(at_from: ComplexArray, at_to: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Over the branches of each arc, the value at its near end and at its far one."""
        near = np.zeros(2 * len(graph.branch_of), dtype=np.complex128)
        np.add.at(near, from_arc, at_from)
        np.add.at(near, from_arc ^ 1, at_to)
        return near, near[np.arange(len(near)) ^ 1]

    own_near, own_far = summed(series * np.abs(turns) ** 2, series)
    mutual_near, mutual_far = summed(series * turns.conj(), series * turns)
    shunt_near, shunt_far = summed(from_charging * np.abs(turns) ** 2, to_charging)
    gain = mutual_far / own_far
    # Current circulates between parallel branches of unlike ratios. For one, this is only rounding.
    parallel = np.repeat(np.bincount(link) > 1, 2)
    circulating = np.where(parallel, own_near - mutual_near * gain, 0)
    return np.column_stack(
        (gain, 1 / own_far, mutual_near / own_far, shunt_near + circulating, shunt_far)
    )
