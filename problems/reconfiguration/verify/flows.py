"""The power flows of a switch state: pandapower's, and a quick one that orders switching steps.

Unlike the search's sweep, both take loops, joined sources and dark buses. The quick one knows only
constant powers and plain branches.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from hbmo.arrays import BoolArray, ComplexArray
from hbmo_problems.grid.network import (
    Flow,
    Network,
    component_labels,
    island_labels,
    without_buses,
)
from hbmo_problems.grid.reference import PandapowerFlow
from hbmo_problems.reconfiguration.model import ReconfigurationModel

_LEAST_STEP_PU = 1e-9
_MOST_ITERATIONS = 200
_NEGLIGIBLE_DROP_PU = 3e-9


class PandapowerIslands:
    """A pandapower net for each supplied island. In a radial network each source has its own."""

    def __init__(self, model: ReconfigurationModel, closed: BoolArray) -> None:
        self._model = model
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
            running = model.is_regulating & fed[generators.bus]
            alone = replace(generators, in_service=running | (np.arange(len(running)) == slack))
            part = replace(without_buses(network, ~fed), generators=alone)
            grids = {other: held_pu[other] / self._turn(bus) for other in others}
            self._solvers[bus] = fed, PandapowerFlow(part, slack, grids=grids)

    def supplies_all(self, closed: BoolArray) -> bool:
        """Whether every supplied bus stays so with only these of the branches closed."""
        branches = replace(self._network.branches, in_service=closed)
        islands = island_labels(replace(self._network, branches=branches))
        return bool(np.isin(islands[self._supplied], islands[list(self._held_pu)]).all())

    def solve(self, closed: BoolArray, hour: int) -> Flow | None:
        network = _switched_network(self._model.in_hour(hour), closed)
        generators, opened = network.generators, np.flatnonzero(~closed).tolist()
        set_points = generators.output_pu.real * network.base_mva, generators.vm_pu
        voltage_pu, generation_mva = np.zeros((2, len(self._supplied)), dtype=np.complex128)
        voltage_pu[list(self._held_pu)] = list(self._held_pu.values())
        from_mva, to_mva = np.zeros((2, len(closed)), dtype=np.complex128)
        for bus, (fed, solver) in self._solvers.items():
            flow = solver.solve(*set_points, lost_branch=opened, load_pu=network.buses.load_pu)
            if flow is None:
                return None
            voltage_pu[fed] = flow.voltage_pu[fed] * self._turn(bus)
            generation_mva[fed] = flow.generation_mva[fed]
            from_mva += flow.from_mva
            to_mva += flow.to_mva
        return Flow(voltage_pu, generation_mva, from_mva, to_mva)

    def _turn(self, source: int) -> complex:
        """pandapower's slack is at the angle 0."""
        return self._held_pu[source] / abs(self._held_pu[source])


class QuickFlow:
    """The quick power flow, by the implicit Z-bus method.

    Sources hold their voltages, so it solves only the feeders that changed since its last call.
    """

    def __init__(self, model: ReconfigurationModel) -> None:
        self._network = network = _switched_network(model, model.network.branches.in_service)
        branches, sources_pu = network.branches, model.source_voltages_pu
        self._ends = np.array((branches.from_bus, branches.to_bus))
        turns = np.exp(-1j * branches.shift_rad) / branches.ratio
        series, (at_from, at_to) = 1 / branches.impedance_pu, branches.end_charging_pu
        self._admittance = np.array(
            [
                [(series + at_from) * abs(turns) ** 2, -series * turns.conj()],
                [-series * turns, series + at_to],
            ]
        )
        self._voltage = np.zeros(len(network.buses.ids), np.complex128)
        self._voltage[list(sources_pu)] = list(sources_pu.values())
        self._is_source = self._voltage != 0
        self._closed = np.zeros(len(series), np.bool_)

    @staticmethod
    def suits(model: ReconfigurationModel) -> bool:
        network = model.network
        is_plain = network.buses.current_share is None and network.branches.to_impedance_pu is None
        return is_plain and not (model.is_regulating.any() or model.is_coupler.any())

    @np.errstate(all="ignore")
    def solve(self, closed: BoolArray) -> Flow | None:
        """None if it does not converge. It gives no generation."""
        ends, is_source = self._ends, self._is_source
        at_source = is_source[ends].any(axis=0)
        feeder = component_labels(len(is_source), *ends[:, closed & ~at_source])
        has_changed = np.isin(feeder, feeder[ends[:, closed != self._closed]]) & ~is_source
        is_free = has_changed & np.isin(feeder, feeder[ends[:, closed & at_source]])
        voltage = np.where(has_changed, 0, self._voltage)
        if is_free.any():
            if (found := self._solved(closed & is_free[ends].any(axis=0), is_free)) is None:
                return None
            voltage[is_free] = found
        self._closed, self._voltage = closed.copy(), voltage
        current = (self._admittance * voltage[ends]).sum(axis=1)
        end_mva = np.where(closed, self._network.base_mva * voltage[ends] * current.conj(), 0)
        return Flow(voltage, np.zeros_like(voltage), *end_mva)

    def _solved(self, chosen: BoolArray, is_free: BoolArray) -> ComplexArray | None:
        """The voltages of the free buses, which these branches join and supply."""
        buses, place, count = self._network.buses, is_free.cumsum() - 1, int(is_free.sum())
        ends, entries = self._ends[:, chosen], self._admittance[:, :, chosen]
        rows, columns = np.broadcast_arrays(ends[:, None], ends[None])
        inner, fed = is_free[rows] & is_free[columns], is_free[rows] & ~is_free[columns]
        every, injected = np.arange(count), np.zeros(count, np.complex128)
        np.subtract.at(injected, place[rows[fed]], entries[fed] * self._voltage[columns[fed]])
        places = np.r_[place[rows[inner]], every], np.r_[place[columns[inner]], every]
        matrix = coo_array((np.r_[entries[inner], buses.shunt_pu[is_free]], places))
        try:
            solve = splu(matrix.tocsc()).solve
        except RuntimeError:
            return None
        latest = no_load = solve(injected)
        load_pu = buses.load_pu[is_free]
        for _ in range(_MOST_ITERATIONS):
            earlier, latest = latest, no_load - solve((load_pu / latest).conj())
            if abs(latest - earlier).max() < _LEAST_STEP_PU:
                return np.asarray(latest)
        return None


def _switched_network(model: ReconfigurationModel, closed: BoolArray) -> Network:
    """The network with fixed generation as negative load. The generators left hold a voltage."""
    network, generators = model.network, model.network.generators
    holds = model.is_regulating
    holds[list(model.sources.values())] = True
    load_pu, fixed = network.buses.load_pu.copy(), generators.in_service & ~holds
    np.subtract.at(load_pu, generators.bus[fixed], generators.output_pu[fixed])
    return replace(
        network,
        buses=replace(network.buses, load_pu=load_pu),
        branches=replace(
            network.branches,
            in_service=closed,
            impedance_pu=_solvable(network.branches.impedance_pu, load_pu),
        ),
        generators=replace(generators, in_service=holds),
    )


def _solvable(impedance_pu: ComplexArray, load_pu: ComplexArray) -> ComplexArray:
    """A solver loses its digits across a switch that is written as almost no impedance."""
    least_pu = _NEGLIGIBLE_DROP_PU / (np.abs(load_pu).sum() or 1)
    return np.where(
        np.abs(impedance_pu) < least_pu, impedance_pu.real + 1j * least_pu, impedance_pu
    )
