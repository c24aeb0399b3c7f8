"""`BatchPowerFlow`: the fast power flow as users call it, in their own names and units."""

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from hbmo_problems.errors import InputError
from hbmo_problems.generators.model import Cost, PolynomialCost
from hbmo_problems.grid.formats import NetworkSource, read_network, source_of_net
from hbmo_problems.grid.network import Network, island_labels, named, without_buses
from hbmo_problems.grid.solved import BatchState, Columns, SolvedBatch, shared_mvar

if TYPE_CHECKING:
    from hbmo_problems.grid.fast import PowerFlow

_Values = ArrayLike | Mapping[Any, ArrayLike] | None
_MOST_PREPARED = 8
_KINDS = {
    **dict.fromkeys(("added_p_mw", "added_q_mvar", "shunt_mvar"), "buses"),
    **dict.fromkeys(("gen_p_mw", "gen_vm_pu"), "generators"),
    "ratio": "branches",
}
_POSITIVE = ("gen_vm_pu", "ratio")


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
        self._reader = _SetPointReader(columns)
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
        _add_columns(injection_pu.real, generators.bus, p_mw / base_mva)
        found = flow.solve(injection_pu, given.vm_pu, given.ratio, given.shunt_mvar / base_mva)
        at = generators.bus[slack]
        p_mw[:, slack] = (found.injection_pu[:, at] - injection_pu[:, at]).real * base_mva
        bus_mvar = (found.injection_pu.imag + demand_pu.imag) * base_mva
        state = BatchState(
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
        from hbmo_problems.grid.fast import PowerFlow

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
    """The generators' costs, or None: a network that cannot be dispatched still has a flow."""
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
            total += _cost_usd_per_h(costs[generators.label(at)], p_mw[:, at])
    return total


def _cost_usd_per_h(cost: Cost, p_mw: FloatArray) -> FloatArray:
    if isinstance(cost, PolynomialCost):
        return np.asarray(np.polyval(cost.coefficients, p_mw), dtype=np.float64)
    points, values = np.array(cost.p_mw), np.array(cost.usd_per_h)
    left = np.searchsorted(points[1:-1], p_mw)
    slopes = np.diff(values) / np.diff(points)
    return np.asarray(values[left] + slopes[left] * (p_mw - points[left]))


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


class _SetPoints(NamedTuple):
    is_usable: BoolArray
    """False for a row with NaN or the like in it, whose other values only stand in."""
    added_mva: ComplexArray
    p_mw: FloatArray
    vm_pu: FloatArray
    """For each bus whose voltage is held."""
    tapped: IntArray
    ratio: FloatArray
    compensated: IntArray
    shunt_mvar: FloatArray


class _Given(NamedTuple):
    at: IntArray
    values: FloatArray
    """With a column for each position in `at`, and one row if that holds for all."""


class _SetPointReader:
    """The reader of `solve`'s arguments, which gives matrices in the network's order.

    It touches only what is given, since a search makes many calls with a few rows each.
    """

    def __init__(self, columns: Columns) -> None:
        self._columns, generators = columns, columns.network.generators
        holders = np.flatnonzero(generators.holds_voltage)
        self._held, first = np.unique(generators.bus[holders], return_index=True)
        self._vm_pu = generators.vm_pu[np.newaxis, holders[first]]
        p_mw = generators.output_pu.real * columns.network.base_mva
        self._p_mw = np.where(generators.in_service, p_mw, 0.0)[np.newaxis]

    def read(self, arguments: Mapping[str, Any]) -> _SetPoints:
        """Raises `InputError`."""
        network = self._columns.network
        given = {
            name: _given(self._columns, name, value)
            for name, value in arguments.items()
            if not (value is None or (isinstance(value, Mapping) and not value))
        }
        rows = _common_length({name: len(each.values) for name, each in given.items()})
        is_usable = np.ones(rows, np.bool_)
        for name, (_, values) in given.items():
            is_sound = np.isfinite(values) & (values > 0 if name in _POSITIVE else True)
            if not is_sound.all():
                is_usable &= is_sound.all(axis=1)
                values[~is_sound] = 1.0
        added_mva = np.zeros((rows, len(network.buses.ids)), np.complex128)
        p_mw, vm_pu = self._p_mw.repeat(rows, axis=0), self._vm_pu.repeat(rows, axis=0)
        tapped = compensated = np.empty(0, np.int64)
        ratio = shunt_mvar = np.empty((rows, 0))
        for name, (at, values) in given.items():
            if name == "gen_p_mw":
                p_mw[:, at] = values * network.generators.in_service[at]
            elif name == "gen_vm_pu":
                self._hold(vm_pu, at, values)
            elif name == "ratio":
                tapped, ratio = at, np.broadcast_to(values, (rows, len(at)))
            elif name == "shunt_mvar":
                compensated, column = np.unique(at, return_inverse=True)
                _add_columns(shunt_mvar := np.zeros((rows, len(compensated))), column, values)
            else:
                _add_columns(added_mva.real if name == "added_p_mw" else added_mva.imag, at, values)
        return _SetPoints(is_usable, added_mva, p_mw, vm_pu, tapped, ratio, compensated, shunt_mvar)

    def _hold(self, vm_pu: FloatArray, at: IntArray, values: FloatArray) -> None:
        """Of the generators on a bus, the first that is given sets its voltage."""
        generators = self._columns.network.generators
        live = np.flatnonzero(generators.holds_voltage[at])
        changed, first = np.unique(generators.bus[at[live]], return_index=True)
        vm_pu[:, np.searchsorted(self._held, changed)] = values[:, live[first]]


def _add_columns(total: FloatArray, at: IntArray, values: FloatArray) -> None:
    """Several of the values' columns may be for one of `total`."""
    if np.bincount(at, minlength=1).max() <= 1:
        total[:, at] += values
    else:
        np.add.at(total.T, at, values.T)


def _given(columns: Columns, name: str, value: Any) -> _Given:
    kind = _KINDS[name]
    width = len(getattr(columns, kind))
    # pandas' labels are names too, and must not be taken for places.
    if isinstance(value, Mapping) or hasattr(value, "items"):
        at, values = _by_name(columns, name, dict(value.items()))
    else:
        at, values = np.arange(width), _numbers(name, value)
        if values.ndim not in (1, 2) or values.shape[-1] != width:
            raise InputError(
                f"{name} has the shape {values.shape}, but needs a column for each of the {width} "
                f"{kind}: (candidates, {width}). For only some, give a mapping of name to values."
            )
    return _Given(columns.bus_positions[at] if kind == "buses" else at, np.atleast_2d(values))


def _by_name(columns: Columns, name: str, given: Mapping[Any, Any]) -> tuple[IntArray, FloatArray]:
    try:
        at = [columns.find(_KINDS[name], key) for key in given]
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if len(set(at)) < len(at):
        raise InputError(f"{name} names one element twice, among {list(given)}. Keep one.")
    values = {f"{name}[{key!r}]": np.atleast_1d(_numbers(name, v)) for key, v in given.items()}
    for key, own in values.items():
        if own.ndim > 1:
            raise InputError(f"{key} has the shape {own.shape}. Give one value for each candidate.")
    rows = _common_length({key: len(own) for key, own in values.items()})
    return np.array(at), np.column_stack([np.broadcast_to(own, rows) for own in values.values()])


def _numbers(name: str, value: object) -> FloatArray:
    try:
        found = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Make them alike.") from None
    if found.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {value!r:.60}.")
    return found.astype(np.float64)


def _common_length(lengths: Mapping[str, int]) -> int:
    several = {name: length for name, length in lengths.items() if length != 1}
    if len(set(several.values())) > 1:
        counts = ", ".join(f"{name} has {length}" for name, length in several.items())
        raise InputError(f"The numbers of candidates differ: {counts}. Make them alike, or 1.")
    return next(iter(several.values()), 1)
