"""The batched power flow as users call it."""

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hbmo.arrays import FloatArray, IntArray
from hbmo_problems.errors import InputError
from hbmo_problems.grid.columns import Columns
from hbmo_problems.grid.names import named
from hbmo_problems.grid.network import Cost, Network
from hbmo_problems.grid.outputs import cost_usd_per_h, shared_mvar
from hbmo_problems.grid.reading import read_network, source_of_net
from hbmo_problems.grid.set_points import SetPointReader, add_columns
from hbmo_problems.grid.solved import SolvedBatch, State
from hbmo_problems.grid.source import NetworkSource
from hbmo_problems.grid.topology import island_labels, without_buses

if TYPE_CHECKING:
    from hbmo_problems.grid.power_flow import PowerFlow

_Values = ArrayLike | Mapping[Any, ArrayLike] | None
_MOST_PREPARED = 8


class BatchPowerFlow:
    """The AC power flow of one network, for many changes to it at a time.

    `network` is the path of a MATPOWER or pandapower file, a name from `pandapower.networks`, or a
    pandapower net, which is left as it is. Raises `InputError`. The object holds plain data, so it
    travels to nodes that lack the file.
    """

    buses: tuple[int, ...]
    """With `branches` and `generators`, the columns of what `solve` takes and returns."""
    branches: tuple[str, ...]
    generators: tuple[str, ...]
    load_mw: FloatArray
    """With `load_mvar`, each bus's load, less its static generators' output."""
    load_mvar: FloatArray

    def __init__(self, network: str | os.PathLike[str] | Mapping[str, Any]) -> None:
        source = _read(network, costs=False)
        for warning in source.warnings:
            warnings.warn(warning, stacklevel=2)
        self._slack, fed = _fed_part(source.network, source.label)
        self._costs = _costs_by_name(network)
        self._columns = columns = Columns(fed)
        self.buses, self.branches = columns.buses, columns.branches
        self.generators = columns.generators
        load_mva = np.zeros(len(self.buses), np.complex128)
        at, first = np.unique(columns.bus_positions, return_index=True)
        load_mva[first] = fed.buses.load_pu[at] * fed.base_mva
        self.load_mw, self.load_mvar = load_mva.real.copy(), load_mva.imag.copy()
        self._reader = SetPointReader(columns)
        is_static = fed.generators.in_service & ~fed.generators.holds_voltage
        self._set_mvar = fed.generators.output_pu.imag * fed.base_mva * is_static
        static_mvar = np.bincount(fed.generators.bus, self._set_mvar, len(fed.buses.ids))
        self._static_pu = static_mvar / fed.base_mva
        self._prepared: dict[tuple[bytes, bytes], PowerFlow] = {}

    def solve(
        self,
        *,
        added_p_mw: _Values = None,
        added_q_mvar: _Values = None,
        gen_p_mw: _Values = None,
        gen_vm_pu: _Values = None,
        ratio: _Values = None,
        shunt_mvar: _Values = None,
    ) -> SolvedBatch:
        """One power flow for each row. What is not given stays as the source has it.

        Each argument is a matrix with a row for each candidate and a column for each element, or a
        mapping from some elements' names to a number or one value for each candidate.

        `added_p_mw` and `added_q_mvar` are fed in at buses, beside all that is there. `gen_p_mw`
        and `gen_vm_pu` replace generators' set points, and `ratio` branches' tap ratios.
        `shunt_mvar` adds capacitors at buses, rated at 1 pu. No limit is enforced.
        """
        network = self._columns.network
        generators, base_mva, slack = network.generators, network.base_mva, self._slack
        given = self._reader.read(
            {"added_p_mw": added_p_mw, "added_q_mvar": added_q_mvar, "shunt_mvar": shunt_mvar}
            | {"gen_p_mw": gen_p_mw, "gen_vm_pu": gen_vm_pu, "ratio": ratio},
        )
        flow = self._flow(given.tapped, given.compensated)
        p_mw, set_mvar = given.p_mw, self._set_mvar
        p_mw[:, slack] = 0.0
        demand_pu = network.buses.load_pu - given.added_mva / base_mva
        injection_pu = 1j * self._static_pu - demand_pu
        add_columns(injection_pu.real, generators.bus, p_mw / base_mva)
        found = flow.solve(injection_pu, given.vm_pu, given.ratio, given.shunt_mvar / base_mva)
        at = generators.bus[slack]
        p_mw[:, slack] = (found.injection_pu[:, at] - injection_pu[:, at]).real * base_mva
        bus_mvar = (found.injection_pu.imag + demand_pu.imag) * base_mva
        state = State(
            found.converged & given.is_usable,
            found.vm_pu,
            found.va_rad,
            found.from_pu * base_mva,
            found.to_pu * base_mva,
            p_mw,
            partial(shared_mvar, network, bus_mvar, set_mvar),
            partial(_total_cost, network, self._costs, p_mw),
        )
        return SolvedBatch(self._columns, state)

    def _flow(self, tapped: IntArray, compensated: IntArray) -> "PowerFlow":
        from hbmo_problems.grid.power_flow import PowerFlow

        network, key = self._columns.network, (tapped.tobytes(), compensated.tobytes())
        if key not in self._prepared:
            if len(self._prepared) == _MOST_PREPARED:
                self._prepared.clear()
            slack_bus = network.generators.bus[self._slack]
            self._prepared[key] = PowerFlow(
                network, slack_bus, tapped.tolist(), compensated.tolist()
            )
        return self._prepared[key]

    def __getstate__(self) -> dict[str, Any]:
        """Without what use has left in it, since a job's identity may rest on this state."""
        return vars(self) | {"_prepared": {}}


def _read(network: object, *, costs: bool) -> NetworkSource:
    if isinstance(network, str) and network.isidentifier() and not os.path.lexists(network):
        return read_network(None, network, costs=costs, switching=False)
    if isinstance(network, str | os.PathLike):
        return read_network(Path(network).expanduser(), costs=costs, switching=False)
    if type(network).__name__ != "pandapowerNet":
        raise InputError(
            "BatchPowerFlow takes a file's path, a name from pandapower.networks or a pandapower "
            f"net, not a {type(network).__name__}."
        )
    return source_of_net(network, costs=costs, switching=False)


def _costs_by_name(network: object) -> dict[str, Cost] | None:
    """A network that could not be dispatched still has a power flow."""
    with suppress(InputError):
        generators = _read(network, costs=True).network.generators
        if generators.costs is not None:
            return {generators.label(at): cost for at, cost in enumerate(generators.costs)}
    return None


def _total_cost(network: Network, costs: Mapping[str, Cost] | None, p_mw: FloatArray) -> FloatArray:
    if costs is None:
        return np.full(len(p_mw), np.nan)
    generators, total = network.generators, np.zeros(len(p_mw))
    with np.errstate(all="ignore"):
        for at in np.flatnonzero(generators.in_service).tolist():
            total += cost_usd_per_h(costs[generators.label(at)], p_mw[:, at])
    return total


def _fed_part(network: Network, label: str) -> tuple[int, Network]:
    """The slack's position, and the network with all that it does not reach out of service."""
    buses, generators = network.buses, network.generators
    sources = np.flatnonzero(generators.holds_voltage & buses.is_reference[generators.bus])
    if not len(sources):
        raise InputError(
            f"{label}: no generator is in service on a reference bus. Give a generator's bus the "
            "type 3."
        )
    if len(references := np.unique(generators.bus[sources])) > 1:
        raise InputError(
            f"{label}: {named(buses, references)} are all slack buses, and the batched power flow "
            "has one. Make the others generators with a set MW, or take their part of the network "
            "out of service."
        )
    islands = island_labels(network)
    cut_off = buses.in_service & (islands != islands[references[0]])
    if len(unserved := np.flatnonzero(cut_off & (buses.load_pu != 0))):
        lost = f"{label}: left out, having no path to the slack: {named(buses, unserved)}."
        warnings.warn(lost, stacklevel=3)
    return int(sources[0]), without_buses(network, cut_off)
