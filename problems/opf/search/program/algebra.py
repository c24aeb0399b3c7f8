"""Variables, rows and the polynomial terms in them, as a program is written down."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hbmo.arrays import FloatArray, IntArray
from hbmo.problem.sparse import HARD


class Linear(NamedTuple):
    row: IntArray
    variable: IntArray
    factor: FloatArray


class Products(NamedTuple):
    """Each is factor * first * second, times `second` again if `is_squared`."""

    row: IntArray
    first: IntArray
    second: IntArray
    factor: FloatArray
    is_squared: IntArray


class Algebra:
    """Collects them. Every method broadcasts its arguments."""

    def __init__(self) -> None:
        self.variable_count = self.row_count = 0
        self._variables: list[tuple[Any, ...]] = []
        self._rows: list[tuple[Any, ...]] = []
        self._linear: list[tuple[Any, ...]] = []
        self._products: list[tuple[Any, ...]] = []

    def variables(
        self, start: FloatArray, low: ArrayLike, high: ArrayLike, owner: ArrayLike = HARD
    ) -> IntArray:
        self._variables.append((start, low, high, owner))
        self.variable_count += len(start)
        return np.arange(self.variable_count - len(start), self.variable_count)

    def rows(self, low: FloatArray, high: ArrayLike, owner: ArrayLike = HARD) -> IntArray:
        self._rows.append((low, high, owner))
        self.row_count += len(low)
        return np.arange(self.row_count - len(low), self.row_count)

    def equations(self, values: FloatArray) -> IntArray:
        return self.rows(values, values)

    def add(self, row: ArrayLike, variable: ArrayLike, factor: ArrayLike) -> None:
        self._linear.append((row, variable, factor))

    def add_product(
        self,
        row: IntArray,
        first: IntArray,
        second: IntArray,
        factor: ArrayLike,
        *,
        squared: bool = False,
    ) -> None:
        """Only a product that is not `squared` may be of a variable with itself."""
        self._products.append((row, first, second, factor, squared))

    def quantities(self) -> tuple[FloatArray, FloatArray, FloatArray, IntArray]:
        """The variables' starts, and then all the quantities' lows, highs and owners."""
        start, *of_variables = _columns(self._variables, "fffi")
        low, high, owner = map(
            np.concatenate, zip(of_variables, _columns(self._rows, "ffi"), strict=True)
        )
        return start, low, high, owner

    def terms(self) -> tuple[Linear, Products]:
        linear, products = _columns(self._linear, "iif"), _columns(self._products, "iiifi")
        return (
            Linear(*(column[linear[2] != 0] for column in linear)),
            Products(*(column[products[3] != 0] for column in products)),
        )


def _columns(blocks: list[tuple[Any, ...]], kinds: str) -> list[Any]:
    whole = [np.broadcast_arrays(*block) for block in blocks]
    return [
        np.concatenate([np.empty(0, f"{kind}8"), *(block[at].ravel() for block in whole)])
        for at, kind in enumerate(kinds)
    ]
