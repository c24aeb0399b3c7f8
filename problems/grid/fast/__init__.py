"""The fast power flow, which searches use: one network, and a batch of set points at a time."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from hbmo_problems.grid.fast.lanes import empty_slots
from hbmo_problems.grid.fast.newton import Grid, factorise, solve_rows, work_ends
from hbmo_problems.grid.fast.tables import (
    linear_model,
    plan_elimination,
    positions_in,
    tabulate_network,
)
from hbmo_problems.grid.network import Network


class PowerFlow:
    """Newton's method, prepared for one network.

    Every bus with a generator in service holds its voltage, whatever MVAr that takes. A static
    generator holds none: its MW and MVAr are part of the injection that is given.

    All that is in service must be connected to `slack_bus`, which has a generator. The branches
    in `tapped` take their ratio from each row, and the buses in `compensated` a capacitor. All
    three are positions in the network's tables.

    A kernel that wants no results but its own calls `solve_lanes` on `grid` and `linear_factors`.
    """

    def __init__(
        self,
        network: Network,
        slack_bus: int,
        tapped: Sequence[int] = (),
        compensated: Sequence[int] = (),
    ) -> None:
        buses, branches, generators = network.buses, network.branches, network.generators
        self.held_buses: IntArray = np.unique(generators.bus[generators.holds_voltage])
        """The bus of each column of set voltages."""
        if slack_bus not in self.held_buses:
            raise ValueError(f"The slack bus, at position {slack_bus}, has no generator in service")
        self._branch_count = len(branches.ids)
        self._widths = (len(buses.ids), len(self.held_buses), len(tapped), len(compensated))
        live = branches.in_service
        order, pattern = plan_elimination(
            np.flatnonzero(buses.in_service),
            int(slack_bus),
            branches.from_bus[live],
            branches.to_bus[live],
            1 / branches.impedance_pu[live],
        )
        nodes, admittance, sections = tabulate_network(
            network,
            order,
            self.held_buses,
            np.array(tapped, dtype=np.int64),
            np.array(compensated, dtype=np.int64),
        )
        row = np.repeat(np.arange(len(order)), np.diff(admittance.row_start))
        entries = np.flatnonzero(row > 0)
        entry_of_block = np.full(len(pattern.column), -1, dtype=np.int64)
        entry_of_block[pattern.find(row[entries], admittance.column[entries])] = entries
        self._linear_blocks, linear_offset = linear_model(network, nodes, sections, pattern)
        ends = work_ends(
            len(order), sum(self._widths[1:]), len(live), len(row), len(pattern.column)
        )
        self.grid = Grid(nodes, admittance, sections, pattern, entry_of_block, linear_offset, ends)
        self.node_of_bus = positions_in(order, len(buses.ids))

    def solve(
        self,
        injection_pu: ComplexArray,
        vm_pu: FloatArray,
        ratio: FloatArray | None = None,
        susceptance_pu: FloatArray | None = None,
    ) -> Flows:
        """Solve each row. `injection_pu` is generation less load, with a column for every bus.

        The slack bus's injection is ignored, as is the reactive one of any bus in `held_buses`.
        """
        rows, (buses, *widths) = len(injection_pu), self._widths
        injection = as_kernel_matrix(injection_pu, rows, buses, np.complex128).view(np.float64)
        given = zip((vm_pu, ratio, susceptance_pu), widths, strict=True)
        settings = np.hstack([as_kernel_matrix(values, rows, width) for values, width in given])
        by_bus, by_branch, mismatch = results = (
            np.zeros((rows, 4 * buses)),
            np.zeros((rows, 4 * self._branch_count)),
            np.zeros((rows, 1)),
        )
        slots = empty_slots(self.grid.work_ends[-1])
        solve_rows(injection, settings, results, slots, self.grid, self.linear_factors)
        return Flows(
            vm_pu=by_bus[:, 1::4],
            va_rad=by_bus[:, ::4],
            injection_pu=by_bus.view(np.complex128)[:, 1::2],
            from_pu=by_branch.view(np.complex128)[:, ::2],
            to_pu=by_branch.view(np.complex128)[:, 1::2],
            mismatch_pu=mismatch[:, 0],
        )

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
    """One row a candidate, and one column a bus or branch, which is 0 if that is out of service.

    In a row that did not converge, only `mismatch_pu` means anything.
    """

    vm_pu: FloatArray
    va_rad: FloatArray
    """From the slack's angle, and not wrapped to one turn."""
    injection_pu: ComplexArray
    """Generation less load. Shunts and capacitors are part of the network."""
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
