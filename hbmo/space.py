"""The search space: a box of continuous, stepped, integer and categorical variables."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import isfinite
from typing import Self

import numpy as np

from hbmo.arrays import BoolArray, FloatArray, IntArray

_STEP_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Variable:
    """One gene. With a `step`, it takes only the values lower, lower + step, ... up to upper."""

    name: str
    lower: float
    upper: float
    step: float = 0.0
    ordered: bool = True

    def __post_init__(self) -> None:
        if not (isfinite(self.lower) and isfinite(self.upper) and self.lower <= self.upper):
            raise ValueError(
                f"{self.name}: bounds must be finite and in order, not {self.lower}, {self.upper}"
            )
        if not (isfinite(self.step) and self.step >= 0):
            raise ValueError(f"{self.name}: step must be 0 or more, not {self.step}")

    @classmethod
    def integer(cls, name: str, lower: int, upper: int) -> Self:
        return cls(name, lower, upper, step=1.0)

    @classmethod
    def categorical(cls, name: str, choices: int) -> Self:
        """The index of one of `choices` things that have no order."""
        return cls(name, 0, choices - 1, step=1.0, ordered=False)


class Space:
    """The variables of a problem, as arrays. Candidates are the rows of a matrix.

    `shape` says that the variables are themselves a table, row by row, such as stages by types.
    """

    def __init__(self, variables: Iterable[Variable], shape: tuple[int, int] | None = None) -> None:
        variables = tuple(variables)
        self.shape = shape or (len(variables), 1)
        if self.shape[0] * self.shape[1] != len(variables):
            raise ValueError(f"{len(variables)} variables do not make a table of shape {shape}")
        self.names = tuple(variable.name for variable in variables)
        self.lower: FloatArray = np.array([v.lower for v in variables], dtype=np.float64)
        self.upper: FloatArray = np.array([v.upper for v in variables], dtype=np.float64)
        self.step: FloatArray = np.array([v.step for v in variables], dtype=np.float64)
        self.ordered: BoolArray = np.array([v.ordered for v in variables], dtype=np.bool_)
        self.stepped: BoolArray = self.step > 0
        self.span: FloatArray = self.upper - self.lower
        self.continuous: IntArray = np.flatnonzero(~self.stepped & (self.span > 0))
        """The variables that have no steps and are not fixed."""
        self._columns = np.flatnonzero(self.stepped)
        self._of_columns = tuple(row[self._columns] for row in (self.lower, self.step, self.upper))
        self._last_level = np.floor(
            self.span[self._columns] / self.step[self._columns] + _STEP_TOLERANCE
        )

    def __len__(self) -> int:
        return len(self.names)

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Uniform candidates, in which every level of a stepped variable is equally likely."""
        unit = rng.random((count, len(self)))
        genes = self.lower + unit * self.span
        columns = self._columns
        levels = np.floor(unit[:, columns] * (self._last_level + 1))
        genes[:, columns] = self.lower[columns] + levels * self.step[columns]
        return self.clip(genes)

    def clip(self, genes: FloatArray) -> FloatArray:
        return np.minimum(np.maximum(genes, self.lower), self.upper)

    def snap(self, genes: FloatArray) -> FloatArray:
        """The nearest candidates that are within the bounds and on the steps."""
        genes = self.clip(genes)
        columns = self._columns
        if len(columns):
            lower, step, upper = self._of_columns
            levels = np.minimum(np.rint((genes.take(columns, -1) - lower) / step), self._last_level)
            genes[..., columns] = np.minimum(lower + levels * step, upper)
        return genes

    def on_steps(self, genes: FloatArray) -> BoolArray:
        """For each row, whether all its stepped variables are on their steps."""
        lower, step, _ = self._of_columns
        levels = (genes.take(self._columns, -1) - lower) / step
        return np.asarray((np.abs(levels - np.rint(levels)) <= _STEP_TOLERANCE).all(axis=-1))
