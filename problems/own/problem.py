"""The user's problem as the search sees it, with all that it returns checked."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.problem import Evaluation
from hbmo.user_code import UserCode, blaming
from hbmo.user_code.calling import limit_values, method_of, numbers, wrong
from hbmo_problems.own.space import space_of

_PARTS = ("constraints", "residuals")


class CheckedProblem:
    """It has `repair` and `guess` if the user's has. Theirs gets copies, and no empty batch."""

    may_jump = True

    def __init__(self, own: Any, code: UserCode) -> None:
        self._evaluate = method_of(own, "evaluate(X)", code)
        self.space = space_of(own, code)
        self._widths: dict[str, int] | None = None
        self._repair = optional_method(own, "repair(X)", code)
        if self._repair:
            self.repair = self._repaired
        self._guess = optional_method(own, "guess(count, rng)", code)
        if self._guess:
            self.guess = self._guessed

    def evaluate(self, genes: FloatArray) -> Evaluation:
        rows = len(genes)
        if not rows:
            empty = {name: np.empty((0, width)) for name, width in (self._widths or {}).items()}
            return Evaluation(
                np.empty(0), np.empty(0), empty.get("constraints"), empty.get("residuals")
            )
        with blaming("evaluate", self._evaluate):
            returned = self._evaluate(genes.copy())
        given = self._named(returned)
        objective = self._column(given["objective"], "objectives", rows)
        parts = {n: self._matrix(given[n], n, rows) for n in _PARTS if given.get(n) is not None}
        self._check_widths({name: part.shape[1] for name, part in parts.items()})
        if given.get("violation") is not None:
            violation = self._column(given["violation"], "violations", rows)
        else:
            violation = np.maximum(parts.get("constraints", np.empty((rows, 0))), 0).sum(axis=1)
        return Evaluation(objective, violation, parts.get("constraints"), parts.get("residuals"))

    def _named(self, returned: Any) -> dict[str, Any]:
        if isinstance(returned, Evaluation):
            for limits in (returned.violation, returned.constraints):
                if limits is not None:
                    limit_values(limits, "the limits that evaluate returns", self._evaluate)
            is_left_out = np.shape(returned.violation) == (0,)
            return vars(returned) | ({"violation": None} if is_left_out else {})
        if not (isinstance(returned, tuple) and returned and np.ndim(returned[0])):
            return {"objective": returned}
        if len(returned) != 2:
            raise wrong(
                self._evaluate,
                f"evaluate returned {len(returned)} things, but must return objectives, "
                "(objectives, violations) or an hbmo.Evaluation",
            )
        second = limit_values(returned[1], "the violations that evaluate returns", self._evaluate)
        return {"objective": returned[0], "constraints" if second.ndim > 1 else "violation": second}

    def _column(self, value: object, what: str, rows: int) -> FloatArray:
        column = numbers(value, f"the {what} that evaluate returns", self._evaluate)
        if column.shape not in ((rows,), (rows, 1)):
            raise self._misshapen(what, column, rows, f"({rows},), one for each row of X")
        return column.reshape(rows)

    def _matrix(self, value: object, what: str, rows: int) -> FloatArray:
        matrix = numbers(value, f"the {what} that evaluate returns", self._evaluate)
        if matrix.ndim not in (1, 2) or len(matrix) != rows:
            raise self._misshapen(what, matrix, rows, f"({rows}, m), as np.column_stack gives")
        return matrix if matrix.ndim == 2 else matrix[:, None]

    def _misshapen(self, what: str, found: FloatArray, rows: int, wanted: str) -> Exception:
        return wrong(
            self._evaluate,
            f"evaluate was given X of shape ({rows}, {len(self.space)}), and returned {what} of "
            f"shape {found.shape}. They must have shape {wanted}",
        )

    def _check_widths(self, widths: dict[str, int]) -> None:
        if self._widths not in (None, widths):
            raise wrong(
                self._evaluate,
                f"evaluate returned the columns {self._widths} for one batch, and {widths} for "
                "another. It must always return the same parts",
            )
        self._widths = widths

    def _repaired(self, genes: FloatArray) -> FloatArray:
        return self._candidates("repair", self._repair, len(genes), genes.copy())

    def _guessed(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self._candidates("guess", self._guess, count, count, rng)

    def _candidates(self, name: str, method: Any, rows: int, *arguments: object) -> FloatArray:
        shape = rows, len(self.space)
        if not rows:
            return np.empty(shape)
        with blaming(name, method):
            returned = method(*arguments)
        genes = numbers(returned, f"what {name} returns", method)
        if genes.shape != shape:
            raise wrong(method, f"{name} returned shape {genes.shape}, but must return {shape}")
        if np.isnan(genes).any():
            raise wrong(method, f"{name} returned a candidate with NaN in it")
        return np.ascontiguousarray(self.space.snap(genes))


def optional_method(own: object, form: str, code: UserCode) -> Callable[..., Any] | None:
    is_offered = getattr(own, form.partition("(")[0], None) is not None
    return method_of(own, form, code) if is_offered else None
