"""From the model to the per-unit arrays that the sweep reads."""

import numpy as np

from hbmo.arrays import ComplexArray, IntArray
from hbmo_problems.reconfiguration.model import (
    CURRENT_TOLERANCE_A,
    VOLTAGE_TOLERANCE_PU,
    ReconfigurationModel,
)
from hbmo_problems.reconfiguration.model.graph import Graph, incidence
from hbmo_problems.reconfiguration.search.sweep import FeederArrays, SpecialElements


def special_elements(model: ReconfigurationModel) -> SpecialElements | None:
    """None where there are none, for which Numba compiles a plain sweep."""
    network, regulating = model.network, model.is_regulating
    buses, generators = network.buses, network.generators
    if buses.current_share is None and not regulating.any():
        return None
    size, at = len(buses.ids), generators.bus[regulating]
    shares, rank = np.zeros((2, size), np.complex128), np.full(size, -1)
    if buses.current_share is not None and network.powers:
        shares[0], shares[1] = buses.current_share, buses.impedance_share
        position = buses.positions()
        places = [position[number] for number in network.powers.ids.tolist()]
        np.maximum.at(rank, places, network.powers.share_rank)
    held_vm, (held, first) = np.zeros(size), np.unique(at, return_index=True)
    held_vm[held] = generators.vm_pu[regulating][first]
    qmin, qmax = np.full(size, -np.inf), np.full(size, np.inf)
    if generators.enforces_mvar and len(held):
        qmin, qmax = (
            np.bincount(at, limit[regulating], size).astype(np.float64)
            for limit in (generators.qmin_pu, generators.qmax_pu)
        )
    return SpecialElements(shares[0], shares[1], rank, held_vm, qmin, qmax)


def arrays_of(model: ReconfigurationModel, graph: Graph) -> FeederArrays:
    buses, branches, profile = model.network.buses, model.network.branches, model.profile
    generators, usable = model.network.generators, np.flatnonzero(graph.link_of >= 0)
    demand = np.array(profile.load_pu if profile else [buses.load_pu], np.complex128, order="C")
    output = (profile.output_pu if profile else generators.output_pu[None]).T
    held_power, regulating = np.zeros(demand.shape), model.is_regulating
    fixed = generators.in_service & ~regulating
    np.subtract.at(demand.T, generators.bus[fixed], output[fixed])
    np.add.at(held_power.T, generators.bus[regulating], output[regulating].real)
    branch_ends = np.column_stack((branches.from_bus, branches.to_bus))
    link_ends = branch_ends[graph.branch_of]
    first_arc, links = incidence(link_ends, len(buses.ids))
    near_bus = np.repeat(np.arange(len(buses.ids)), np.diff(first_arc))
    turns = np.exp(-1j * branches.shift_rad[usable]) / branches.ratio[usable]
    at_from, at_to = (charging[usable] for charging in branches.end_charging_pu)
    # No voltage drops across a coupler, so any admittance gives it no loss.
    series, to_series = (
        1 / np.where(model.is_coupler, 1, impedance)[usable]
        for impedance in branches.end_impedances_pu
    )
    section = np.column_stack((series, at_from, at_to, turns, to_series - series))
    # Half of each tolerance, so that the verifier accepts whatever the search does.
    margin_pu, limited = VOLTAGE_TOLERANCE_PU / 2, model.is_watched & model.voltage_limits
    base_a, rating_pu = model.base_a[usable], model.rating_pu[usable]
    limit = model.max_switch_operations
    return FeederArrays(
        source_bus=np.array(list(model.sources)),
        source_vm=generators.vm_pu[list(model.sources.values())],
        demand=demand,
        held_power=held_power,
        shunt=buses.shunt_pu.copy(),
        vmin=np.where(limited, buses.vmin_pu - margin_pu, -np.inf),
        vmax=np.where(limited, buses.vmax_pu + margin_pu, np.inf),
        is_watched=model.is_watched,
        first_arc=first_arc,
        arcs=2 * links + (link_ends[links, 0] != near_bus),
        far_bus=link_ends[:, ::-1].flatten(),
        two_port=_two_ports(model, graph, usable, section),
        link=graph.link_of[usable],
        branch_ends=branch_ends[usable],
        section=section,
        resistance=(branches.impedance_pu.real * model.counts_loss)[usable],
        rating=rating_pu,
        squared_weight=model.end_weights[usable] ** 2,
        current_limit=rating_pu + CURRENT_TOLERANCE_A / 2 / base_a,
        base_a=base_a,
        was_closed=branches.in_service[usable],
        base_kw=1000.0 * model.network.base_mva * model.step_h,
        most_operations=np.inf if limit is None else float(limit),
    )


def _two_ports(
    model: ReconfigurationModel, graph: Graph, usable: IntArray, section: ComplexArray
) -> ComplexArray:
    series, from_charging, to_charging, turns, skew = section.T
    branches, link = model.network.branches, graph.link_of[usable]
    from_arc = 2 * link + (branches.from_bus[usable] != branches.from_bus[graph.branch_of[link]])

    def summed(at_from: ComplexArray, at_to: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """Over the branches of each arc, the value at its near end and at its far one."""
        near = np.zeros(2 * len(graph.branch_of), dtype=np.complex128)
        np.add.at(near, from_arc, at_from)
        np.add.at(near, from_arc ^ 1, at_to)
        return near, near[np.arange(len(near)) ^ 1]

    own_near, own_far = summed(series * np.abs(turns) ** 2, series + skew)
    mutual_near, mutual_far = summed(series * turns.conj(), (series + skew) * turns)
    shunt_near, shunt_far = summed(from_charging * np.abs(turns) ** 2, to_charging)
    gain = mutual_far / own_far
    # Current circulates between parallel branches of unlike ratios. For one, this is only rounding.
    parallel = np.repeat(np.bincount(link) > 1, 2)
    circulating = np.where(parallel, own_near - mutual_near * gain, 0)
    impedance = np.where(np.repeat(model.is_coupler[graph.branch_of], 2), 0, 1 / own_far)
    return np.column_stack(
        (gain, impedance, mutual_near / own_far, shunt_near + circulating, shunt_far)
    )
