"""Values that a table's row spells out, or spreads over several columns."""

import numpy as np

from hbmo.arrays import ComplexArray, FloatArray
from hbmo_problems.estimation.feeder import PHASE_NAMES, Phases
from hbmo_problems.tables import Row


def phases_of(row: Row) -> Phases:
    return tuple(sorted(PHASE_NAMES.index(name) for name in row["phases"]))


def matrix_of(row: Row, column: str) -> FloatArray:
    """A line's symmetric matrix, over the phases that it has."""
    names = sorted(row["phases"])
    return np.array([[row[column.format(min(i, j) + max(i, j))] for j in names] for i in names])


def impedance_ohm(row: Row) -> ComplexArray:
    return matrix_of(row, "r_{}_ohm") + 1j * matrix_of(row, "x_{}_ohm")


def shares_of(row: Row, part: str, default: FloatArray) -> FloatArray:
    """A generator's shares of P or of Q, by phase."""
    given = [row[f"{part}_share_{name}"] for name in PHASE_NAMES]
    return np.array([d if g is None else g for g, d in zip(given, default, strict=True)])
