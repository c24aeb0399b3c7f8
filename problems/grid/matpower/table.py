"""A case's table, read by MATPOWER's column names, which reports faults at their rows."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hbmo.arrays import BoolArray, FloatArray
from hbmo_problems.errors import InputError
from hbmo_problems.grid.matpower.columns import NUMBER_OF

_MOST_ROWS_NAMED = 10
_LARGEST_FIGURE = 1e100


@dataclass
class Findings:
    source: str
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def refuse(self, message: str, line: int | None = None) -> None:
        self.faults.append(self._placed(message, line))

    def warn(self, message: str, line: int | None = None) -> None:
        self.warnings.append(self._placed(message, line))

    def raise_faults(self) -> None:
        if self.faults:
            raise InputError(*self.faults)

    def _placed(self, message: str, line: int | None) -> str:
        return f"{self.source}, line {line}: {message}" if line else f"{self.source}: {message}"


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
        found = np.flatnonzero(rows)
        for count, row in enumerate(found[:_MOST_ROWS_NAMED].tolist(), 1):
            number = self.values[row, 0] if self.element == "bus" else row + 1
            message = f"{self.element} {number:.15g} {text(row)}"
            if count == _MOST_ROWS_NAMED < len(found):
                message += f" The like holds for {len(found) - count} more."
            add(message, self.row_lines[row] if self.row_lines else None)


@dataclass(frozen=True)
class Tables:
    base_mva: float
    bus: Table
    gen: Table
    branch: Table
    gencost: Table
    """Without rows where the file has no costs."""
