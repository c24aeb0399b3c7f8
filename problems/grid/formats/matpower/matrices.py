"""MATLAB's operators, functions and indexing on two-dimensional arrays, within a size budget."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hbmo.arrays import IntArray

Matrix = NDArray[Any]
"""Two-dimensional, of floats or of truth values, and never changed in place."""
Subscript = Matrix | slice

_MOST_ENTRIES = 20_000_000
_MOST_ENTRIES_IN_ALL = 200_000_000
_OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
    "&&": np.logical_and,
    "||": np.logical_or,
}
_ELEMENTWISE: dict[str, Callable[[Matrix], Matrix]] = {
    "abs": np.abs,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tan": np.tan,
}
FUNCTIONS = (*_ELEMENTWISE, "find", "max", "min", "ones", "size", "zeros")


class MatrixError(Exception):
    """Why an operation has no result, and the cure."""


def scalar(number: float) -> Matrix:
    return np.array([[number]], dtype=float)


class Calculator:
    """The operations of one file, with a budget of entries that bounds its time and memory."""

    def __init__(self) -> None:
        self._entries_left: float = _MOST_ENTRIES_IN_ALL

    def reserve(self, rows: float, columns: float = 1) -> None:
        entries = max(rows, 1) * max(columns, 1)
        self._entries_left -= entries
        if entries > _MOST_ENTRIES or self._entries_left < 0:
            raise MatrixError(
                f"it is too large: a matrix may have {_MOST_ENTRIES:,} entries, and a file may "
                f"compute {_MOST_ENTRIES_IN_ALL:,}. Check its ranges and indices."
            )

    def combine(self, operator: str, left: Matrix, right: Matrix) -> Matrix:
        elementwise = {
            "*": left.size == 1 or right.size == 1,
            "/": right.size == 1,
            "^": left.size == right.size == 1,
        }
        if not elementwise.get(operator, True):
            raise MatrixError(
                f"{operator} on matrices is linear algebra, which is not followed. Write "
                f".{operator} if you mean entry by entry."
            )
        return self._apply(_OPERATORS[operator.lstrip(".")], left, right)

    def span(self, start: Matrix, step: Matrix, stop: Matrix) -> Matrix:
        first, stride, last = (_single(bound) for bound in (start, step, stop))
        # The margin keeps the last entry of 0:0.1:0.3, as MATLAB does.
        count = max(float(np.floor((last - first) / stride + 1e-10)) + 1, 0) if stride else 0
        self.reserve(count)
        return first + stride * np.arange(int(count), dtype=float)[None, :]

    def join(self, blocks: Sequence[Matrix], axis: int) -> Matrix:
        """Blocks side by side (axis 1) or one below another (axis 0)."""
        filled = [block for block in blocks if block.size]
        if len({block.shape[1 - axis] for block in filled}) > 1:
            raise MatrixError("the parts in brackets differ in size. Make them agree.")
        self.reserve(sum(block.size for block in filled))
        return np.concatenate(filled, axis) if filled else np.empty((0, 0))

    def call(self, name: str, arguments: Sequence[Matrix]) -> Matrix:
        match name, arguments:
            case _, [matrix] if name in _ELEMENTWISE:
                return self._apply(_ELEMENTWISE[name], matrix)
            case "max" | "min", [left, right]:
                return self._apply(np.fmax if name == "max" else np.fmin, left, right)
            case "find", [matrix]:
                self.reserve(matrix.size)
                found = np.flatnonzero(matrix.T)[:, None] + 1.0
                return found.T if len(matrix) == 1 else found
            case "size", [matrix, axis] if _single(axis) in (1, 2):
                return scalar(matrix.shape[int(_single(axis)) - 1])
            case "ones" | "zeros", [rows, columns]:
                shape = [max(int(_single(count)), 0) for count in (rows, columns)]
                self.reserve(*map(float, shape))
                return np.full(shape, float(name == "ones"))
        raise MatrixError(f"{name} is not followed with these arguments. Write its result instead.")

    def select(self, matrix: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
        rows, columns = self._positions(matrix, subscripts)
        _check_within(matrix, rows, columns)
        selected = matrix[np.ix_(rows, columns)]
        return (
            selected.reshape(-1, 1)
            if isinstance(subscripts[0], slice) and len(subscripts) == 1
            else selected
        )

    def replace(self, matrix: Matrix, subscripts: Sequence[Subscript], part: Matrix) -> Matrix:
        """A copy with `part` written in, grown with zeros where the subscripts lie beyond it."""
        # In a matrix that is still empty, `:` takes its length from the part.
        is_new = matrix.shape == (0, 0) and len(subscripts) == 2
        rows, columns = self._positions(part if is_new else matrix, subscripts)
        shape = (len(rows), len(columns))
        is_turned_vector = 1 in shape and part.shape == shape[::-1]
        if part.size != 1 and part.shape != shape and not is_turned_vector:
            raise MatrixError(
                f"the left side is {shape[0]} by {shape[1]} and the right side is "
                f"{part.shape[0]} by {part.shape[1]}. Make them agree."
            )
        height = max(matrix.shape[0], int(rows.max(initial=-1)) + 1)
        width = max(matrix.shape[1], int(columns.max(initial=-1)) + 1)
        self.reserve(height, width)
        changed = np.zeros((height, width), dtype=np.result_type(matrix, part))
        changed[: matrix.shape[0], : matrix.shape[1]] = matrix
        changed[np.ix_(rows, columns)] = part.T if is_turned_vector else part
        return changed

    def delete(self, matrix: Matrix, subscripts: Sequence[Subscript]) -> Matrix:
        rows, columns = self._positions(matrix, subscripts)
        _check_within(matrix, rows, columns)
        self.reserve(matrix.size)
        is_whole = [isinstance(subscript, slice) for subscript in subscripts]
        if is_whole in ([False, True], [True, True]):
            return np.delete(matrix, rows, axis=0)
        if is_whole == [True, False]:
            return np.delete(matrix, columns, axis=1)
        raise MatrixError("only whole rows or columns can be deleted. Write (rows, :) = [].")

    def _apply(self, function: Callable[..., Matrix], *operands: Matrix) -> Matrix:
        try:
            shape = np.broadcast_shapes(*(operand.shape for operand in operands))
        except ValueError:
            sizes = " and ".join("{} by {}".format(*operand.shape) for operand in operands)
            raise MatrixError(f"the sizes {sizes} do not agree. Make them agree.") from None
        self.reserve(*shape)
        try:
            # Where NumPy gives NaN, MATLAB may go on with a complex number.
            with np.errstate(all="ignore", invalid="raise"):
                return function(*(operand.astype(float) for operand in operands))
        except FloatingPointError:
            raise MatrixError("the result is not a real number. Check the figures.") from None

    def _positions(
        self, matrix: Matrix, subscripts: Sequence[Subscript]
    ) -> tuple[IntArray, IntArray]:
        if len(subscripts) == 1 and 1 in matrix.shape:
            along_row = len(matrix) == 1
            subscripts = [scalar(1), *subscripts] if along_row else [*subscripts, scalar(1)]
        if len(subscripts) != 2:
            raise MatrixError("a table needs two subscripts. Write (rows, columns).")
        rows, columns = map(self._from_zero, subscripts, matrix.shape)
        self.reserve(len(rows), len(columns))
        return rows, columns

    def _from_zero(self, subscript: Subscript, length: int) -> IntArray:
        if isinstance(subscript, slice):
            return np.arange(length)
        self.reserve(subscript.size)
        indices = subscript.ravel(order="F")
        if indices.dtype == bool:
            return np.flatnonzero(indices)
        if not np.all((indices >= 1) & (indices == np.floor(indices))):
            raise MatrixError("an index is not a whole number of 1 or more. Mend it.")
        if indices.max(initial=0) > _MOST_ENTRIES:
            raise MatrixError(f"the index {indices.max():g} is too large for any table. Mend it.")
        return indices.astype(np.int64) - 1


def _single(matrix: Matrix) -> float:
    if matrix.size != 1 or not np.isfinite(matrix).all():
        raise MatrixError("a size or the bound of a range is not one finite number. Mend it.")
    return float(matrix.item())


def _check_within(matrix: Matrix, rows: IntArray, columns: IntArray) -> None:
    for what, positions, length in zip(
        ("row", "column"), (rows, columns), matrix.shape, strict=True
    ):
        if positions.max(initial=-1) >= length:
            raise MatrixError(
                f"there is no {what} {positions.max() + 1}, only {length}. Mend the index."
            )
