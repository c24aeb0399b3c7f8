"""A solved batch as users see it: in engineering units, and under the source's names."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from math import sqrt
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from hbmo_problems.errors import InputError
from hbmo_problems.grid.admittance import Entries, admittance_entries, reduced_matrix
from hbmo_problems.grid.network import Directory, Network
from hbmo_problems.limits import Limit, check_count

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_DENSE_ENTRIES = Limit(50_000_000, "entries")


class SolvedBatch:
    """Power flows of one network. Each array has a row for each candidate.

    Columns follow `buses`, `branches` or `generators`. A row that has not `converged` is NaN, as
    is a bus that is not supplied. Other elements that are out of service carry 0.
    """

    def __init__(self, columns: Columns, state: BatchState) -> None:
        """Only hbmo makes these."""
        self._columns, self._state = columns, state

    def __len__(self) -> int:
        return len(self.converged)

    def __repr__(self) -> str:
        return f"<SolvedBatch of {len(self)} rows, {self.converged.sum()} converged>"

    @property
    def buses(self) -> tuple[int, ...]:
        """Their numbers in the source."""
        return self._columns.buses

    @property
    def branches(self) -> tuple[str, ...]:
        """Their names, such as `branch 8`, or `line 8` and `trafo 0`."""
        return self._columns.branches

    @property
    def generators(self) -> tuple[str, ...]:
        """Their names, such as `generator 1`, or `ext_grid 0` and `gen 2`."""
        return self._columns.generators

    @property
    def from_bus(self) -> IntArray:
        """The column in `buses` of each branch's from end, or -1 for one inside a transformer."""
        return self._columns.of_buses(self._columns.network.branches.ends_if_closed[0])

    @property
    def to_bus(self) -> IntArray:
        """As `from_bus`."""
        return self._columns.of_buses(self._columns.network.branches.ends_if_closed[1])

    @property
    def generator_bus(self) -> IntArray:
        """The column in `buses` of each generator, or -1 for one inside an extended ward."""
        return self._columns.of_buses(self._columns.network.generators.bus)

    def bus(self, number: int | str) -> int:
        """The column of the bus with this number. Raises `InputError` if there is none."""
        return self._columns.find("buses", number)

    def branch(self, name: int | str) -> int:
        """The column of the branch with this name, or with a number that only it has."""
        return self._columns.find("branches", name)

    def generator(self, name: int | str) -> int:
        """The column of the generator with this name, or with a number that only it has."""
        return self._columns.find("generators", name)

    @property
    def converged(self) -> BoolArray:
        """Whether each row has a solution."""
        return self._state.converged.copy()

    @cached_property
    def vm_pu(self) -> FloatArray:
        """Each bus's voltage."""
        return self._by_bus(self._state.vm_pu)

    @cached_property
    def va_degree(self) -> FloatArray:
        """Each bus's angle from the slack's, within half a turn."""
        degree = np.degrees(self._state.va_rad)
        return self._by_bus(degree - 360 * np.rint(degree / 360))

    @cached_property
    def p_from_mw(self) -> FloatArray:
        """What enters each branch at its from end, which is a pandapower transformer's hv side."""
        return self._known(self._state.from_mva.real)

    @cached_property
    def q_from_mvar(self) -> FloatArray:
        """As `p_from_mw`."""
        return self._known(self._state.from_mva.imag)

    @cached_property
    def p_to_mw(self) -> FloatArray:
        """What enters each branch at its to end."""
        return self._known(self._state.to_mva.real)

    @cached_property
    def q_to_mvar(self) -> FloatArray:
        """As `p_to_mw`."""
        return self._known(self._state.to_mva.imag)

    @cached_property
    def s_mva(self) -> FloatArray:
        """Each branch's apparent power, at the end where that is larger."""
        return self._known(np.maximum(abs(self._state.from_mva), abs(self._state.to_mva)))

    @cached_property
    def i_ka(self) -> FloatArray:
        """Each branch's current, at the end where that is larger. NaN with no bus kV."""
        state, network = self._state, self._columns.network
        base_kv = np.where(network.buses.base_kv > 0, network.buses.base_kv, np.nan)
        mva_per_ka = sqrt(3) * base_kv * np.where(state.vm_pu > 0, state.vm_pu, 1.0)
        at_from = abs(state.from_mva) / mva_per_ka.take(network.branches.from_bus, axis=1)
        at_to = abs(state.to_mva) / mva_per_ka.take(network.branches.to_bus, axis=1)
        return self._known(np.maximum(at_from, at_to))

    @cached_property
    def gen_p_mw(self) -> FloatArray:
        """Each generator's output, the slack's too."""
        return self._known(self._state.p_mw)

    @cached_property
    def gen_q_mvar(self) -> FloatArray:
        """Those that hold one bus's voltage are all at the same point of their ranges."""
        return self._known(self._state.q_mvar())

    @cached_property
    def loss_mw(self) -> FloatArray:
        """The loss in all the branches: one number for each row."""
        return (self.p_from_mw + self.p_to_mw).sum(axis=1) if self.branches else self._no_loss()

    @cached_property
    def cost_usd_per_h(self) -> FloatArray:
        """The cost of all the generators: one number for each row. NaN if they have no costs."""
        return np.where(self._state.converged, self._state.usd_per_h(), np.nan)

    @cached_property
    def supplied(self) -> BoolArray:
        """Whether each bus has a path to a slack, in a row that converged."""
        return ~np.isnan(self.vm_pu)

    @cached_property
    def closed(self) -> BoolArray:
        """Whether each branch is in service, and open at neither end."""
        closed, as_read = self._state.settings.closed, self._columns.network.branches.is_closed
        return np.tile(as_read, (len(self), 1)) if closed is None else closed.copy()

    @cached_property
    def ratio(self) -> FloatArray:
        """Each branch's tap ratio at its from end, in per unit of its buses' voltages."""
        return self._known(self._ratio)

    @cached_property
    def shunt_mvar(self) -> FloatArray:
        """The capacitors that the row adds to each bus, rated at 1 pu."""
        return self._known(self._columns.once_each(self._added_mvar))

    @cached_property
    def admittance_pu(self) -> ComplexArray:
        """Each row's bus admittance matrix, with all its shunts: (rows, buses, buses)."""
        size, network = len(self.buses), self._columns.network
        cure = "Use sparse_admittance_pu(row)."
        check_count(_DENSE_ENTRIES, len(self) * size**2, "admittance_pu", cure)
        matrices = np.zeros((len(self), size, size), np.complex128)
        if network.buses.inner_labels:
            for row in np.flatnonzero(self._state.converged).tolist():
                matrices[row] = self.sparse_admittance_pu(row).toarray()
        else:
            at, to, values = self._entries
            places = np.arange(len(self))[:, np.newaxis], *map(self._columns.of_buses, (at, to))
            np.add.at(matrices, places, values)
        matrices[~self._state.converged] = np.nan
        return matrices

    def sparse_admittance_pu(self, row: int) -> csr_array:
        """One row's `admittance_pu`, as a SciPy array."""
        from scipy.sparse import coo_array

        matrix = reduced_matrix(self._columns.network, self._entries, row).tocoo()
        places = tuple(map(self._columns.of_buses, matrix.coords))
        return coo_array((matrix.data, places), shape=(len(self.buses),) * 2).tocsr()

    @cached_property
    def _entries(self) -> Entries:
        network = self._columns.network
        added_pu = self._added_mvar / network.base_mva
        return admittance_entries(network, self._ratio, added_pu, self.closed)

    @cached_property
    def _ratio(self) -> FloatArray:
        ratio = np.tile(self._columns.network.branches.ratio.astype(np.float64), (len(self), 1))
        ratio[:, self._state.settings.tapped] = self._state.settings.ratio
        return ratio

    @cached_property
    def _added_mvar(self) -> FloatArray:
        mvar = np.zeros((len(self), len(self._columns.network.buses.ids)))
        mvar[:, self._state.settings.compensated] = self._state.settings.shunt_mvar
        return mvar

    def _no_loss(self) -> FloatArray:
        return np.where(self._state.converged, 0.0, np.nan)

    def _by_bus(self, values: FloatArray) -> FloatArray:
        is_fed = self._columns.network.buses.in_service & (self._state.vm_pu > 0)
        known = np.where(is_fed, values, np.nan).take(self._columns.bus_positions, axis=1)
        known[~self._state.converged] = np.nan
        return known

    def _known(self, values: FloatArray) -> FloatArray:
        """A copy in C order, in which a sum along a row does not depend on the other rows."""
        known = np.array(values, dtype=np.float64, order="C")
        known[~self._state.converged] = np.nan
        return known


class BatchSettings(NamedTuple):
    """What the rows set in the network. Each matrix follows the positions before it."""

    tapped: IntArray
    ratio: FloatArray
    compensated: IntArray
    shunt_mvar: FloatArray
    closed: BoolArray | None = None
    """For every branch, where rows switch."""


class BatchState(NamedTuple):
    """What a solver found, with a row for each candidate and columns in the network's order."""

    converged: BoolArray
    vm_pu: FloatArray
    va_rad: FloatArray
    from_mva: ComplexArray
    to_mva: ComplexArray
    p_mw: FloatArray
    q_mvar: Callable[[], FloatArray]
    """With `p_mw`, of the generators. It is worked out only if it is asked for."""
    usd_per_h: Callable[[], FloatArray]
    settings: BatchSettings


class Columns:
    """The element that each column stands for. Star points and open ends have no column."""

    def __init__(self, network: Network) -> None:
        self.network = network
        branches, generators = network.branches, network.generators
        position = network.buses.positions()
        self.buses = tuple(sorted(position) if network.buses.joined else position)
        self.bus_positions: IntArray = np.array([position[n] for n in self.buses], dtype=np.int64)
        self.branches = tuple(map(branches.label, range(len(branches.ids))))
        self.generators = tuple(map(generators.label, range(len(generators.ids))))

    def find(self, kind: str, name: int | str) -> int:
        """`kind` is `buses`, `branches` or `generators`."""
        if isinstance(name, float | np.floating) and float(name).is_integer():
            name = int(name)
        if kind == "buses" and (column := self._bus_columns.get(str(name))) is not None:
            return column
        try:
            at = self._directories[kind].find(name)
        except ValueError as error:
            raise InputError(str(error)) from None
        return self.bus_positions.tolist().index(at) if kind == "buses" else at

    def of_buses(self, positions: IntArray) -> IntArray:
        """The first column of the bus at each of these positions, or -1 for an inner one."""
        at, first = np.unique(self.bus_positions, return_index=True)
        column = np.full(len(self.network.buses.ids), -1)
        column[at] = first
        return column[positions]

    def once_each(self, by_position: FloatArray) -> FloatArray:
        """By column. Of the buses that switches make one, the first has it all."""
        is_first = self.of_buses(self.bus_positions) == np.arange(len(self.buses))
        return np.where(is_first, by_position[..., self.bus_positions], 0.0)

    def __reduce__(self) -> tuple[type[Columns], tuple[Network]]:
        return Columns, (self.network,)

    @cached_property
    def _bus_columns(self) -> dict[str, int]:
        return {f"{word}{n}": at for at, n in enumerate(self.buses) for word in ("", "bus ")}

    @cached_property
    def _directories(self) -> dict[str, Directory]:
        kinds = ("buses", "branches", "generators")
        return {kind: Directory(getattr(self.network, kind)) for kind in kinds}


def shared_mvar(network: Network, bus_mvar: FloatArray, set_mvar: FloatArray) -> FloatArray:
    """Each generator's MVAr, from each bus's generation and the static generators' set points.

    The last axis is that of the buses or the generators.
    """
    generators = network.generators
    is_static = generators.in_service & ~generators.holds_voltage
    q_mvar = np.where(is_static, set_mvar, np.zeros((*bus_mvar.shape[:-1], 1)))
    held_mvar = bus_mvar.copy()
    for at in np.flatnonzero(is_static):
        held_mvar[..., generators.bus[at]] -= q_mvar[..., at]
    holders = np.flatnonzero(generators.holds_voltage)
    q_mvar[..., holders] = held_mvar[..., generators.bus[holders]]
    for bus in np.flatnonzero(np.bincount(generators.bus[holders]) > 1):
        on_bus = holders[generators.bus[holders] == bus]
        low, high = (network.base_mva * q[on_bus] for q in (generators.qmin_pu, generators.qmax_pu))
        q_mvar[..., on_bus] = _shares(held_mvar[..., bus, np.newaxis], low, high)
    return q_mvar


def _shares(total: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """All at the same point of their ranges, as MATPOWER has it, so each keeps its own limits."""
    limits = np.concatenate([low, high])
    reach = abs(total) + np.abs(limits[np.isfinite(limits)]).sum()
    low, high = np.maximum(low, -reach), np.minimum(high, reach)
    weights = np.where((high > low).any(axis=-1, keepdims=True), high - low, 1.0)
    spare = total - low.sum(axis=-1, keepdims=True)
    return np.asarray(low + spare * weights / weights.sum(axis=-1, keepdims=True))
