"""The fast power flow, which searches use: one network, and a batch of set points at a time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from hbmo_problems.grid.fast.lanes import empty_slots
from hbmo_problems.grid.fast.newton import Grid, factorise, solve_rows, work_ends
from hbmo_problems.grid.fast.tables import (
    LinearModel,
    Terms,
    linear_model,
    plan_elimination,
    positions_in,
    tabulate_network,
    with_all_closed,
)
from hbmo_problems.grid.network import Network, component_labels

_NO_TERMS = Terms(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
_NO_LINEAR_MODEL = LinearModel(np.empty(0), _NO_TERMS, np.empty(0), _NO_TERMS)


class PowerFlow:
    """Newton's method, prepared for one network.

    Every bus with a generator in service holds its voltage, whatever MVAr that takes. A static
    generator holds none: its MW and MVAr are part of the injection that is given.

    All that is in service must be connected to `slack_bus`, at the angle 0, or to one of the
    `further_slacks`, which gives their angles by bus. Each has a generator. The branches in
    `tapped` take their ratio from each row, and the buses in `compensated` a capacitor. All these
    are positions in the network's tables. With `switches`, each row may open any branches.

    A kernel that wants no results but its own calls `solve_lanes` on `grid` and `linear_factors`.
    """

    def __init__(
        self,
        network: Network,
        slack_bus: int,
        tapped: Sequence[int] = (),
        compensated: Sequence[int] = (),
        further_slacks: Mapping[int, float] | None = None,
        *,
        switches: bool = False,
    ) -> None:
        buses, branches, generators = network.buses, network.branches, network.generators
        self.held_buses: IntArray = np.unique(generators.bus[generators.holds_voltage])
        """The bus of each column of set voltages."""
        slack_rad = {int(slack_bus): 0.0, **(further_slacks or {})}
        if idle := set(slack_rad) - set(self.held_buses.tolist()):
            raise ValueError(f"The slack bus, at position {min(idle)}, has no generator in service")
        shares = [s != 0 for s in (buses.current_share, buses.impedance_share) if s is not None]
        self.varying_buses: IntArray = np.flatnonzero(buses.in_service & np.any(shares, axis=0))
        """Those whose load varies with their voltage."""
        self._branch_count = len(branches.ids)
        self._widths = (len(buses.ids), len(self.held_buses), len(tapped), len(compensated))
        live = branches.in_service
        order, pattern = plan_elimination(
            np.flatnonzero(buses.in_service),
            list(slack_rad),
            branches.from_bus[live],
            branches.to_bus[live],
            1 / branches.impedance_pu[live],
        )
        chosen = np.array(tapped, dtype=np.int64), np.array(compensated, dtype=np.int64)
        elements = self.held_buses, *chosen, self.varying_buses
        nodes, admittance, sections = tabulate_network(
            network, order, slack_rad, elements, switches=switches
        )
        row = np.repeat(np.arange(len(order)), np.diff(admittance.row_start))
        entries = np.flatnonzero(row >= len(slack_rad))
        entry_of_block = np.full(len(pattern.column), -1, dtype=np.int64)
        entry_of_block[pattern.find(row[entries], admittance.column[entries])] = entries
        linear = linear_model(network, nodes, sections, pattern)
        self._linear_blocks = with_all_closed(linear.blocks, linear.block_terms)
        linear_offset = with_all_closed(linear.offset, linear.offset_terms)
        self._linear = linear if switches else _NO_LINEAR_MODEL
        settings = sum(self._widths[1:]) + 2 * len(self.varying_buses)
        settings += (len(sections.branch) + len(order)) * switches
        ends = work_ends(len(order), settings, len(live), len(row), len(pattern.column))
        self.grid = Grid(nodes, admittance, sections, pattern, entry_of_block, linear_offset, ends)
        self.node_of_bus = positions_in(order, len(buses.ids))

    def solve(
        self,
        injection_pu: ComplexArray,
        vm_pu: FloatArray,
        ratio: FloatArray | None = None,
        susceptance_pu: FloatArray | None = None,
        *,
        load_pu: ComplexArray | None = None,
        closed: BoolArray | None = None,
    ) -> Flows:
        """Solve each row. `injection_pu` is generation less load, with a column for every bus.

        A slack bus's injection is ignored, as is the reactive one of any bus in `held_buses`.
        Where loads vary, `load_pu` is the part of each injection that does, negated. Where rows
        switch, `closed` has a column for every branch, and a bus with no path to a slack is dark.
        """
        rows, (buses, *widths) = len(injection_pu), self._widths
        injection = as_kernel_matrix(injection_pu, rows, buses, np.complex128)
        given = zip((vm_pu, ratio, susceptance_pu), widths, strict=True)
        settings = [as_kernel_matrix(values, rows, width) for values, width in given]
        switches, is_fed = [], np.ones((1, buses), np.bool_)
        if self.grid.nodes.first_dark >= 0:
            closed = as_kernel_matrix(closed, rows, self._branch_count, np.bool_)
            switches = self._closed_and_dark(closed)
            is_fed = ~switches[1][:, self.node_of_bus]
            injection = as_kernel_matrix(injection * is_fed, rows, buses, np.complex128)
        if len(varying := self.varying_buses):
            load = as_kernel_matrix(load_pu, rows, buses, np.complex128) * is_fed
            settings.append(np.ascontiguousarray(load[:, varying]).view(np.float64))
        by_bus, by_branch, mismatch = results = (
            np.zeros((rows, 4 * buses)),
            np.zeros((rows, 4 * self._branch_count)),
            np.zeros((rows, 1)),
        )
        slots = empty_slots(self.grid.work_ends[-1])
        given_rows = (
            injection.view(np.float64),
            np.ascontiguousarray(np.hstack(settings + switches)),
        )
        solve_rows(*given_rows, results, slots, self.grid, self.linear_factors, self._linear)
        if switches:
            by_bus.reshape(rows, buses, 4)[~is_fed] = 0.0
            is_open = np.ones((rows, self._branch_count), np.bool_)
            is_open[:, self.grid.sections.branch] = ~switches[0]
            by_branch.reshape(rows, self._branch_count, 4)[is_open] = 0.0
        return Flows(
            vm_pu=by_bus[:, 1::4],
            va_rad=by_bus[:, ::4],
            injection_pu=by_bus.view(np.complex128)[:, 1::2],
            from_pu=by_branch.view(np.complex128)[:, ::2],
            to_pu=by_branch.view(np.complex128)[:, 1::2],
            mismatch_pu=mismatch[:, 0],
        )

    def _closed_and_dark(self, closed: BoolArray) -> list[BoolArray]:
        """For each row: the sections that are closed and fed, and the nodes that are not fed."""
        nodes, sections = self.grid.nodes, self.grid.sections
        closed, size = closed[:, sections.branch], len(nodes.bus)
        row, section = np.nonzero(closed)
        ends = (row * size + node[section] for node in (sections.from_node, sections.to_node))
        island = component_labels(len(closed) * size, *ends).reshape(-1, size)
        is_dark = np.ones(island.size, np.bool_)
        is_dark[island[:, : len(nodes.slack_rad)]] = False
        is_dark = is_dark[island]
        return [closed & ~is_dark[:, sections.from_node], is_dark]

    @cached_property
    def linear_factors(self) -> FloatArray:
        """The factorised linear model, in every lane."""
        factors = empty_slots(len(self._linear_blocks))
        factors[:] = self._linear_blocks[:, np.newaxis]
        factorise(factors, self.grid.pattern)
        return factors

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "linear_factors"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Ray hands over read-only arrays, for which Numba would compile every kernel again.
        vars(self).update(deepcopy(state))


class Flows(NamedTuple):
    """One row a candidate, and one column a bus or branch, which is 0 if that is dark or open.

    In a row that did not converge, only `mismatch_pu` means anything.
    """

    vm_pu: FloatArray
    va_rad: FloatArray
    """From the slack's angle, and not wrapped to one turn."""
    injection_pu: ComplexArray
    """Generation less load at its voltage. Shunts and capacitors are part of the network."""
    from_pu: ComplexArray
    to_pu: ComplexArray
    """With `from_pu`, the power that enters the branch at each end."""
    mismatch_pu: FloatArray
    """0 where the row converged. Elsewhere, the least sum of mismatches that any step reached."""

    @property
    def converged(self) -> BoolArray:
        return self.mismatch_pu == 0


def as_kernel_matrix(values: Any, rows: int, columns: int, dtype: type = np.float64) -> Any:
    """The one kind of array that kernels are compiled for. They check no index, so this does."""
    matrix = np.empty((rows, 0)) if values is None else np.asarray(values, dtype=dtype)
    if matrix.shape != (rows, columns):
        raise ValueError(f"Expected a matrix of shape {(rows, columns)}, not {matrix.shape}")
    return matrix if matrix.flags.carray else matrix.copy()
