"""The power flows of a switch state: pandapower's, and a quick one that orders switching steps.

Unlike the search's sweep, both take loops, joined sources and dark buses.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from hbmo.arrays import BoolArray, ComplexArray
from hbmo_problems.grid.network import Flow, Network, island_labels, without_buses
from hbmo_problems.grid.reference import PandapowerFlow
from hbmo_problems.reconfiguration.model import ReconfigurationModel

_LEAST_STEP_PU = 1e-9
_MOST_ITERATIONS = 200
_NEGLIGIBLE_DROP_PU = 3e-9


class PandapowerIslands:
    """A pandapower net for each supplied island. In a radial network each source has its own."""

    def __init__(self, model: ReconfigurationModel, closed: BoolArray) -> None:
        self._network = network = _switched_network(model, closed)
        self._held_pu = held_pu = model.source_voltages_pu
        generators, islands = network.generators, island_labels(network)
        self._solvers: dict[int, tuple[BoolArray, PandapowerFlow]] = {}
        self._supplied = np.isin(islands, islands[list(held_pu)])
        for island in np.unique(islands[list(held_pu)]):
            if (fed := islands == island).sum() == 1:
                continue
            bus, *others = (source for source in held_pu if fed[source])
            slack = model.sources[bus]
            alone = replace(generators, in_service=np.arange(len(generators.ids)) == slack)
            part = replace(without_buses(network, ~fed), generators=alone)
            grids = {other: held_pu[other] / self._turn(bus) for other in others}
            self._solvers[bus] = fed, PandapowerFlow(part, slack, grids=grids)

    def supplies_all(self, closed: BoolArray) -> bool:
        """Whether every supplied bus stays so with only these of the branches closed."""
        branches = replace(self._network.branches, in_service=closed)
        islands = island_labels(replace(self._network, branches=branches))
        return bool(np.isin(islands[self._supplied], islands[list(self._held_pu)]).all())

    def solve(self, closed: BoolArray) -> Flow | None:
        generators, opened = self._network.generators, np.flatnonzero(~closed).tolist()
        voltage_pu, generation_mva = np.zeros((2, len(self._supplied)), dtype=np.complex128)
        voltage_pu[list(self._held_pu)] = list(self._held_pu.values())
        from_mva, to_mva = np.zeros((2, len(closed)), dtype=np.complex128)
        for bus, (fed, solver) in self._solvers.items():
            p_mw = np.zeros(len(generators.ids))
            if (flow := solver.solve(p_mw, generators.vm_pu, lost_branch=opened)) is None:
                return None
            voltage_pu[fed] = flow.voltage_pu[fed] * self._turn(bus)
            generation_mva[fed] = flow.generation_mva[fed]
            from_mva += flow.from_mva
            to_mva += flow.to_mva
        return Flow(voltage_pu, generation_mva, from_mva, to_mva)

    def _turn(self, source: int) -> complex:
        """pandapower's slack is at the angle 0."""
        return self._held_pu[source] / abs(self._held_pu[source])


@np.errstate(all="ignore")
def meshed_flow(model: ReconfigurationModel, closed: BoolArray) -> Flow | None:
    """The quick power flow, by the implicit Z-bus method. None if it does not converge."""
    network, sources_pu = _switched_network(model, closed), model.source_voltages_pu
    buses, branches, size = network.buses, network.branches, len(network.buses.ids)
    on, islands = np.flatnonzero(branches.in_service), island_labels(network)
    near, far, series = branches.from_bus[on], branches.to_bus[on], 1 / branches.impedance_pu[on]
    turns = np.exp(-1j * branches.shift_rad[on]) / branches.ratio[on]
    at_from, at_to = (charging[on] for charging in branches.end_charging_pu)
    y_ff, y_ft = (series + at_from) * abs(turns) ** 2, -series * turns.conj()
    y_tf, y_tt = -series * turns, series + at_to
    every = np.arange(size)
    places = np.r_[near, near, far, far, every], np.r_[near, far, near, far, every]
    admittance = coo_array((np.r_[y_ff, y_ft, y_tf, y_tt, buses.shunt_pu], places)).tocsr()

    voltage, held = np.zeros(size, np.complex128), list(sources_pu)
    voltage[held] = list(sources_pu.values())
    free = np.flatnonzero(np.isin(islands, islands[held]) & (voltage == 0))
    try:
        solve = splu(admittance[free][:, free].tocsc()).solve
    except RuntimeError:
        return None
    latest = no_load = solve(-(admittance @ voltage)[free])
    for _ in range(_MOST_ITERATIONS):
        earlier, latest = latest, no_load - solve((buses.load_pu[free] / latest).conj())
        if abs(latest - earlier).max(initial=0) < _LEAST_STEP_PU:
            break
    else:
        return None

    voltage[free] = latest
    from_pu, to_pu = np.zeros((2, len(branches.ids)), np.complex128)
    from_pu[on] = voltage[near] * (y_ff * voltage[near] + y_ft * voltage[far]).conj()
    to_pu[on] = voltage[far] * (y_tf * voltage[near] + y_tt * voltage[far]).conj()
    generation_pu = np.zeros(size, np.complex128)
    generation_pu[held] = (voltage * (admittance @ voltage).conj() + buses.load_pu)[held]
    base_mva = network.base_mva
    return Flow(voltage, base_mva * generation_pu, base_mva * from_pu, base_mva * to_pu)


def _switched_network(model: ReconfigurationModel, closed: BoolArray) -> Network:
    """The network with fixed generation as negative load, so that only sources hold a voltage."""
    network, generators = model.network, model.network.generators
    is_source = np.isin(np.arange(len(generators.ids)), list(model.sources.values()))
    load_pu, fixed = network.buses.load_pu.copy(), generators.in_service & ~is_source
    np.subtract.at(load_pu, generators.bus[fixed], generators.output_pu[fixed])
    return replace(
        network,
        buses=replace(network.buses, load_pu=load_pu),
        branches=replace(
            network.branches,
            in_service=closed,
            impedance_pu=_solvable(network.branches.impedance_pu, load_pu),
        ),
        generators=replace(generators, in_service=is_source),
    )


def _solvable(impedance_pu: ComplexArray, load_pu: ComplexArray) -> ComplexArray:
    """A solver loses its digits across a switch that is written as almost no impedance."""
    least_pu = _NEGLIGIBLE_DROP_PU / (np.abs(load_pu).sum() or 1)
    return np.where(
        np.abs(impedance_pu) < least_pu, impedance_pu.real + 1j * least_pu, impedance_pu
    )
