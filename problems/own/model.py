"""The user's problem with all that it returns checked, and the form of its solutions.

A solution is plain JSON values: by default each variable under its name.
"""

from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.problem import Evaluation
from hbmo.problem.tradeoffs import Tradeoffs
from hbmo.space import Space
from hbmo.user_code import CodeError, UserCode, blaming
from hbmo.user_code.calling import limit_values, method_of, numbers, wrong
from hbmo_problems.case import Solution
from hbmo_problems.errors import InputError
from hbmo_problems.solution_form import quote, solution_object, unknown_key_faults

_PARTS = ("constraints", "residuals")
_AGREEMENT = 1e-6


class OwnTradeoffs(NamedTuple):
    """The objectives of a front, and where they are among those that the user's code returns."""

    chosen: Tradeoffs
    columns: list[int]
    width: int


class OwnModel:
    """The user's problem. Its methods get copies, and no empty batch."""

    def __init__(
        self, own: Any, code: UserCode, space: Space, front: OwnTradeoffs | None = None
    ) -> None:
        self.front = front
        self.name = code.name
        self.space = space
        self.objective_label = str(getattr(own, "objective_label", "objective"))
        self.agreement = getattr(own, "agreement", _AGREEMENT)
        if not (isinstance(self.agreement, Real) and float(self.agreement) >= 0):
            raise CodeError(f"{code.place}: agreement must be a number, such as {_AGREEMENT}.")
        self._evaluate = method_of(own, "evaluate(X)", code)
        self._widths: dict[str, int] | None = None
        self.repair = _optional_method(own, "repair(X)", code)
        self.guess = _optional_method(own, "guess(count, rng)", code)
        self.decode = _optional_method(own, "decode(x)", code)
        self.verify = _optional_method(own, "verify(solution)", code)
        self.plot = _optional_method(own, "plot(solution, figure)", code)

    def read_solution(self, data: object, source: str) -> Solution:
        if self.decode is None:
            return _read_by_name(self.space, data, source)
        if self.verify is None:
            raise InputError(
                f"{self.name} has decode but no verify, so nothing can read {source}. "
                "Add a method verify(solution) that returns the objective."
            )
        if not isinstance(data, dict):
            raise InputError(
                f"{source}: a solution is an object as decode gives, not {quote(data)}."
            )
        return data

    def evaluate(self, genes: FloatArray) -> Evaluation:
        rows = len(genes)
        if not rows:
            empty = {name: np.empty((0, width)) for name, width in (self._widths or {}).items()}
            criteria = self.front and np.empty((0, len(self.front.columns)))
            constraints, residuals = map(empty.get, _PARTS)
            return Evaluation(np.empty(0), np.empty(0), constraints, residuals, criteria)
        with blaming("evaluate", self._evaluate):
            returned = self._evaluate(genes.copy())
        given = self._named(returned)
        criteria = self._criteria(given["objective"], rows)
        first = given["objective"] if criteria is None else criteria[:, 0].copy()
        objective = self._column(first, "objectives", rows)
        parts = {n: self._matrix(given[n], n, rows) for n in _PARTS if given.get(n) is not None}
        self._check_widths({name: part.shape[1] for name, part in parts.items()})
        if given.get("violation") is not None:
            violation = self._column(given["violation"], "violations", rows)
        else:
            violation = np.maximum(parts.get("constraints", np.empty((rows, 0))), 0).sum(axis=1)
        constraints, residuals = map(parts.get, _PARTS)
        return Evaluation(objective, violation, constraints, residuals, criteria)

    def _criteria(self, value: object, rows: int) -> FloatArray | None:
        if self.front is None:
            return None
        matrix = numbers(value, "the objectives that evaluate returns", self._evaluate)
        if matrix.shape != (shape := (rows, self.front.width)):
            wanted = f"{shape}, with a column for each objective, as np.column_stack gives"
            raise self._misshapen("objectives", matrix, rows, wanted)
        return matrix[:, self.front.columns]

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
            wanted = f"({rows},), one for each row of X"
            if what == "objectives" and column.ndim == 2 and len(column) == rows:
                names = ",".join(f"f{place + 1}" for place in range(min(column.shape[1], 20)))
                wanted += f". For a front, name the columns: problem.tradeoffs=[{names}]"
            raise self._misshapen(what, column, rows, wanted)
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


def _optional_method(own: object, form: str, code: UserCode) -> Callable[..., Any] | None:
    is_offered = getattr(own, form.partition("(")[0], None) is not None
    return method_of(own, form, code) if is_offered else None


def _read_by_name(space: Space, data: object, source: str) -> Solution:
    """A plain list holds the variables in their order. Raises `InputError`."""
    if isinstance(data, list) and len(data) == len(space):
        data = dict(zip(space.names, data, strict=True))
    solution = solution_object(data, space.names, source)
    faults = unknown_key_faults(solution, space.names)
    for name in space.names:
        if name not in solution:
            faults.append(f"{name} is missing. Give every variable.")
        elif type(value := solution[name]) not in (int, float) or not abs(value) < 1e308:
            faults.append(f"{name} is {quote(value)}. Write a finite number, with no quotes.")
    if faults:
        raise InputError(*(f"{source}: {fault}" for fault in faults))
    return solution
