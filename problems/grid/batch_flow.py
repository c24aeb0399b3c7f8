"""`BatchPowerFlow`: the fast power flow as users call it, in their own names and units."""

import os
import warnings
from collections.abc import Callable, Mapping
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
from hbmo_problems.grid.network import (
    Generators,
    Network,
    island_labels,
    named,
    slack_generators,
    without_buses,
)
from hbmo_problems.grid.solved import BatchSettings, BatchState, Columns, SolvedBatch, shared_mvar

if TYPE_CHECKING:
    from hbmo_problems.grid.fast import PowerFlow
    from hbmo_problems.grid.switched_flow import SwitchedFlow

_Costs = tuple[Mapping[int, Cost], Mapping[int, Cost]]
"""Of the generators' MW and of their MVAr, by position."""
_Values = ArrayLike | Mapping[Any, ArrayLike] | None
_MOST_PREPARED = 8
_KINDS = {
    **dict.fromkeys(("added_p_mw", "added_q_mvar", "shunt_mvar"), "buses"),
    **dict.fromkeys(("gen_p_mw", "gen_vm_pu"), "generators"),
    **dict.fromkeys(("ratio", "closed"), "branches"),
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
    closed: BoolArray
    """Whether each branch is closed in the source."""

    def __init__(self, network: str | os.PathLike[str] | Mapping[str, Any]) -> None:
        source = _read(network, costs=False)
        for warning in source.warnings:
            warnings.warn(warning, stacklevel=2)
        whole, generators = source.network, source.network.generators
        self._slacks, self._fed = _fed_part(whole, source.label)
        self._costs = _costs_of(network, generators)
        self._columns = columns = Columns(whole)
        self.buses, self.branches = columns.buses, columns.branches
        self.generators = columns.generators
        load_mva = whole.buses.load_pu * whole.base_mva
        self.load_mw, self.load_mvar = map(columns.once_each, (load_mva.real, load_mva.imag))
        self.closed = whole.branches.is_closed
        self._reader = _SetPointReader(columns)
        self._static = np.flatnonzero(generators.in_service & ~generators.holds_voltage)
        self._set_mvar = np.zeros(len(generators.ids))
        self._set_mvar[self._static] = generators.output_pu.imag[self._static] * whole.base_mva
        static_mvar = np.bincount(generators.bus, self._set_mvar, len(whole.buses.ids))
        self._static_pu = static_mvar / whole.base_mva
        self._prepared: dict[tuple[bytes, ...], PowerFlow | SwitchedFlow] = {}

    def solve(
        self,
        *,
        added_p_mw: _Values = None,
        added_q_mvar: _Values = None,
        gen_p_mw: _Values = None,
        gen_vm_pu: _Values = None,
        ratio: _Values = None,
        shunt_mvar: _Values = None,
        closed: _Values = None,
    ) -> SolvedBatch:
        """One power flow for each row. What is not given stays as the source has it.

        Each argument is a matrix with a row for each candidate and a column for each element, or a
        mapping from some elements' names to a number or one value for each candidate.

        `added_p_mw` and `added_q_mvar` are fed in at buses, beside all that is there. `gen_p_mw`
        and `gen_vm_pu` replace generators' set points, and `ratio` branches' tap ratios.
        `shunt_mvar` adds capacitors at buses, rated at 1 pu. `closed` is true or false for
        branches. No limit is enforced.
        """
        network = self._columns.network
        generators, base_mva, slacks = network.generators, network.base_mva, self._slacks
        given = self._reader.read(
            {"added_p_mw": added_p_mw, "added_q_mvar": added_q_mvar, "shunt_mvar": shunt_mvar}
            | {"gen_p_mw": gen_p_mw, "gen_vm_pu": gen_vm_pu, "ratio": ratio, "closed": closed},
        )
        p_mw, settings = given.p_mw, given.settings
        flow = self._flow(settings.tapped, settings.compensated, given.switched)
        for slack in slacks:
            p_mw[:, slack] = 0.0
        demand_pu = network.buses.load_pu - given.added_mva / base_mva
        injection_pu = 1j * self._static_pu - demand_pu
        load_pu = None
        if network.buses.current_share is not None:
            load_pu, static = -injection_pu, self._static
            _add_columns(load_pu.real, generators.bus[static], -p_mw[:, static] / base_mva)
        _add_columns(injection_pu.real, generators.bus, p_mw / base_mva)
        found = flow.solve(
            injection_pu,
            given.vm_pu.take(self._reader.held.searchsorted(flow.held_buses), axis=1),
            settings.ratio,
            settings.shunt_mvar / base_mva,
            load_pu=load_pu,
            closed=settings.closed,
        )
        for slack in slacks:
            at = generators.bus[slack]
            p_mw[:, slack] = (found.injection_pu[:, at] - injection_pu[:, at]).real * base_mva
        runs = generators.in_service & (found.vm_pu.take(generators.bus, axis=1) > 0)
        p_mw *= runs
        bus_mvar = (found.injection_pu.imag + demand_pu.imag) * base_mva
        q_mvar = partial(_running_mvar, network, bus_mvar, self._set_mvar, runs)
        state = BatchState(
            found.converged & given.is_usable,
            found.vm_pu,
            found.va_rad,
            found.from_pu * base_mva,
            found.to_pu * base_mva,
            p_mw,
            q_mvar,
            partial(_total_cost, self._costs, runs, p_mw, q_mvar),
            settings,
        )
        return SolvedBatch(self._columns, state)

    def _flow(
        self, tapped: IntArray, compensated: IntArray, switched: IntArray
    ) -> "PowerFlow | SwitchedFlow":
        """It depends on which elements are given, and never on a row's values."""
        from hbmo_problems.grid.fast import PowerFlow
        from hbmo_problems.grid.switched_flow import SwitchedFlow

        key = tapped.tobytes(), compensated.tobytes(), switched.tobytes()
        if key in self._prepared:
            return self._prepared[key]
        if len(self._prepared) == _MOST_PREPARED:
            self._prepared.clear()
        whole, generators = self._columns.network, self._columns.network.generators
        va_rad = np.zeros(len(generators.ids)) if generators.va_rad is None else generators.va_rad
        slack_rad = {
            int(generators.bus[at]): float(va_rad[at] - va_rad[self._slacks[0]])
            for at in self._slacks
        }
        if len(switched):
            self._prepared[key] = SwitchedFlow(whole, slack_rad, tapped, compensated, switched)
        else:
            del slack_rad[slack := next(iter(slack_rad))]
            chosen = tapped.tolist(), compensated.tolist()
            self._prepared[key] = PowerFlow(self._fed, slack, *chosen, slack_rad)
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


def _costs_of(network: object, own: Generators) -> _Costs | None:
    """Those of these generators, or None: a network that cannot be dispatched still has a flow."""
    with suppress(InputError):
        priced = _read(network, costs=True).network.generators
        if priced.costs is not None:
            position = {own.label(at): at for at in range(len(own.ids))}
            active, reactive = (
                {position[name]: c for at, c in costs if (name := priced.label(at)) in position}
                for costs in (enumerate(priced.costs), priced.reactive_costs.items())
            )
            return active, reactive
    return None


def _running_mvar(
    network: Network, bus_mvar: FloatArray, set_mvar: FloatArray, runs: BoolArray
) -> FloatArray:
    return np.where(runs, shared_mvar(network, bus_mvar, set_mvar), 0.0)


def _total_cost(
    costs: _Costs | None, runs: BoolArray, p_mw: FloatArray, q_mvar: Callable[[], FloatArray]
) -> FloatArray:
    if costs is None:
        return np.full(len(p_mw), np.nan)
    total = np.zeros(len(p_mw))
    with np.errstate(all="ignore"):
        for own, outputs in zip(costs, (p_mw, q_mvar() if costs[1] else p_mw), strict=True):
            for at, cost in own.items():
                total += np.where(runs[:, at], _cost_usd_per_h(cost, outputs[:, at]), 0.0)
    return total


def _cost_usd_per_h(cost: Cost, p_mw: FloatArray) -> FloatArray:
    if isinstance(cost, PolynomialCost):
        return np.asarray(np.polyval(cost.coefficients, p_mw), dtype=np.float64)
    points, values = np.array(cost.p_mw), np.array(cost.usd_per_h)
    left = np.searchsorted(points[1:-1], p_mw)
    slopes = np.diff(values) / np.diff(points)
    return np.asarray(values[left] + slopes[left] * (p_mw - points[left]))


def _fed_part(network: Network, label: str) -> tuple[list[int], Network]:
    """The slacks' positions, and the network with all that they do not reach out of service."""
    buses, slacks = network.buses, slack_generators(network)
    if not len(slacks):
        raise InputError(
            f"{label}: no generator is in service on a reference bus. Give a generator's bus the "
            "type 3."
        )
    islands = island_labels(network)
    cut_off = buses.in_service & ~np.isin(islands, islands[network.generators.bus[slacks]])
    if len(unserved := np.flatnonzero(cut_off & (buses.load_pu != 0))):
        lost = f"{label}: left out, having no path to the slack: {named(buses, unserved)}."
        warnings.warn(lost, stacklevel=3)
    return slacks.tolist(), without_buses(network, cut_off)


class _SetPoints(NamedTuple):
    is_usable: BoolArray
    """False for a row with NaN or the like in it, whose other values only stand in."""
    added_mva: ComplexArray
    p_mw: FloatArray
    vm_pu: FloatArray
    """For each bus whose voltage is held."""
    settings: BatchSettings
    switched: IntArray
    """The branches that are given as open or closed, and that can close."""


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
        self.held, first = np.unique(generators.bus[holders], return_index=True)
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
        tapped = compensated = switched = np.empty(0, np.int64)
        closed = None
        ratio = shunt_mvar = np.empty((rows, 0))
        for name, (at, values) in given.items():
            if name == "gen_p_mw":
                p_mw[:, at] = values * network.generators.in_service[at]
                _follow_senders(p_mw, at, network)
            elif name == "closed":
                switched, closed = self._switch(at, values, rows)
            elif name == "gen_vm_pu":
                self._hold(vm_pu, at, values)
            elif name == "ratio":
                tapped, ratio = at, np.broadcast_to(values, (rows, len(at)))
            elif name == "shunt_mvar":
                compensated, column = np.unique(at, return_inverse=True)
                _add_columns(shunt_mvar := np.zeros((rows, len(compensated))), column, values)
            else:
                _add_columns(added_mva.real if name == "added_p_mw" else added_mva.imag, at, values)
        settings = BatchSettings(tapped, ratio, compensated, shunt_mvar, closed)
        return _SetPoints(is_usable, added_mva, p_mw, vm_pu, settings, switched)

    def _hold(self, vm_pu: FloatArray, at: IntArray, values: FloatArray) -> None:
        """Of the generators on a bus, the first that is given sets its voltage."""
        generators = self._columns.network.generators
        live = np.flatnonzero(generators.holds_voltage[at])
        changed, first = np.unique(generators.bus[at[live]], return_index=True)
        vm_pu[:, np.searchsorted(self.held, changed)] = values[:, live[first]]

    def _switch(self, at: IntArray, values: FloatArray, rows: int) -> tuple[IntArray, BoolArray]:
        """A branch to a bus that is out of service stays as it is, as does one within a bus."""
        buses, branches = self._columns.network.buses, self._columns.network.branches
        is_closed, ends = values == 1, branches.ends_if_closed[:, at]
        if (is_closed != (values != 0)).any():
            raise InputError("closed must hold true or false, or 1 or 0. Round its values.")
        can_close = (buses.in_service | buses.is_auxiliary)[ends].all(axis=0) & (ends[0] != ends[1])
        is_bare = can_close & (branches.impedance_pu[at] == 0)
        if len(shorted := at[is_bare & is_closed.any(axis=0)]):
            raise InputError(
                f"closed: {named(branches, shorted)} has no impedance. Give it some to close it."
            )
        can_close &= ~is_bare
        closed = np.tile(branches.is_closed, (rows, 1))
        closed[:, at[can_close]] = is_closed[:, can_close]
        return at[can_close], closed


def _follow_senders(p_mw: FloatArray, given: IntArray, network: Network) -> None:
    for line in network.generators.dc_lines:
        if line.sender in given or line.receiver in given:
            arrives_mw = -p_mw[:, line.sender] * (1 - line.loss_share)
            p_mw[:, line.receiver] = arrives_mw - line.loss_pu * network.base_mva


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
