"""A case's table, read by MATPOWER's column names, which reports faults at their rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray
from hbmo_problems.grid.findings import Findings, first_messages
from hbmo_problems.grid.matpower.columns import NUMBER_OF

_LARGEST_FIGURE = 1e100


@dataclass(frozen=True)
class Table:
    element: str
    """What one row is, such as `branch`."""
    values: FloatArray
    row_lines: tuple[int, ...]
    findings: Findings

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, column: str) -> FloatArray:
        """Zeros for an optional column that the file leaves out."""
        if NUMBER_OF[column] > self.values.shape[1]:
            return np.zeros(len(self))
        return self.values[:, NUMBER_OF[column] - 1].copy()

    def finite(self, column: str, used: BoolArray | bool = True) -> FloatArray:
        """A column that must be finite in the rows that are used. Elsewhere 0 stands in."""
        values = self[column]
        is_finite = np.abs(values) < _LARGEST_FIGURE
        self.refuse(
            used & ~is_finite,
            lambda row: f"has {column} = {values[row]:g}. Write a number of ordinary size.",
        )
        return np.where(is_finite, values, 0.0)

    def limit(self, column: str, absent: float, used: BoolArray) -> FloatArray:
        values = self[column]
        self.refuse(
            used & np.isnan(values),
            lambda _: f"has {column} = NaN. Write a number, or Inf for no limit.",
        )
        return np.where(np.isfinite(values), values, absent)

    def refuse(self, rows: BoolArray, fault: Callable[[int], str]) -> None:
        self._report(rows, fault, self.findings.refuse)

    def warn(self, rows: BoolArray, remark: Callable[[int], str]) -> None:
        self._report(rows, remark, self.findings.warn)

    def _report(
        self, rows: BoolArray, text: Callable[[int], str], add: Callable[[str, int | None], None]
    ) -> None:
        for row, words in first_messages(rows, text):
            number = self.values[row, 0] if self.element == "bus" else row + 1
            message = f"{self.element} {number:.15g} {words}"
            add(message, self.row_lines[row] if self.row_lines else None)


@dataclass(frozen=True)
class Tables:
    base_mva: float
    bus: Table
    gen: Table
    branch: Table
    gencost: Table
    """Without rows where the file has no costs."""
    conductance_pu: FloatArray | None = None
    skew_pu: ComplexArray | None = None
    """With `conductance_pu`, what pandapower's `to_mpc` adds to each branch's shunt admittance."""
