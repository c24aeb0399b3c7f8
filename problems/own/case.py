"""The user's problem as a case. What it does not offer gets a plain default."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from numbers import Real
from typing import TYPE_CHECKING, Any

from hbmo.arrays import FloatArray
from hbmo.user_code import CodeError, UserCode, blaming
from hbmo.user_code.calling import wrong
from hbmo_problems.case import Solution, Table, Verdict
from hbmo_problems.errors import InputError
from hbmo_problems.own.problem import CheckedProblem, optional_method
from hbmo_problems.own.solution import (
    by_name,
    genes_of,
    leaves,
    outside_space,
    plain,
    read_by_name,
)
from hbmo_problems.own.verdict import excesses, verdict, verdict_of
from hbmo_problems.solution_form import quote

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AGREEMENT = 1e-6
_FEWEST_EVALUATIONS = 10_000
_EVALUATIONS_PER_VARIABLE = 2_000
_MOST_LABELS = 40


class OwnCase:
    warnings: Sequence[str] = ()

    def __init__(self, own: Any, code: UserCode, input_hash: str) -> None:
        self.problem = CheckedProblem(own, code)
        self.input_hash = input_hash
        self.objective_label = str(getattr(own, "objective_label", "objective"))
        self.agreement = getattr(own, "agreement", _AGREEMENT)
        if not (isinstance(self.agreement, Real) and float(self.agreement) >= 0):
            raise CodeError(f"{code.place}: agreement must be a number, such as {_AGREEMENT}.")
        by_size = _EVALUATIONS_PER_VARIABLE * len(self.problem.space)
        self.default_evaluations = max(_FEWEST_EVALUATIONS, by_size)
        self._name = code.name
        self._decode = optional_method(own, "decode(x)", code)
        self._verify = optional_method(own, "verify(solution)", code)
        self._plot = optional_method(own, "plot(solution, figure)", code)
        self.has_verifier = self._verify is not None

    def load_kernels(self) -> None:
        pass

    def load_verifier(self) -> None:
        pass

    def decode(self, genes: FloatArray) -> Solution:
        if self._decode is None:
            return by_name(self.problem.space, genes)
        with blaming("decode", self._decode):
            decoded = self._decode(genes.copy())
        try:
            solution = plain(decoded)
        except TypeError as error:
            raise wrong(self._decode, f"decode must return plain values, but {error}") from None
        if not isinstance(solution, dict):
            raise wrong(self._decode, f"decode must return a dict, not {quote(solution)}")
        return solution

    def read_solution(self, data: object, source: str) -> Solution:
        if self._decode is None:
            return read_by_name(self.problem.space, data, source)
        if self._verify is None:
            raise InputError(
                f"{self._name} has decode but no verify, so nothing can read {source}. "
                "Add a method verify(solution) that returns the objective."
            )
        if not isinstance(data, dict):
            raise InputError(
                f"{source}: a solution is an object as decode gives, not {quote(data)}."
            )
        return data

    def verify(self, solution: Solution) -> Verdict:
        """With no verifier this is one call of `evaluate`, which no job makes."""
        if self._verify is None:
            found = self._evaluated(genes_of(self.problem.space, solution))
        else:
            with blaming("verify", self._verify):
                returned = self._verify(deepcopy(solution))
            found = verdict_of(returned, self._verify)
        space = self.problem.space
        outside = () if self._decode else outside_space(space, genes_of(space, solution))
        return Verdict(found.objective, (*outside, *found.violations))

    def tabulate(self, solution: Solution) -> Sequence[Table]:
        rows = [(name, str(v) if isinstance(v, bool) else v) for name, v in leaves(solution)]
        return [Table("values", "Solution", ("name", "value"), rows)]

    def draw(self, solution: Solution, figure: Figure) -> None:
        figure.set_size_inches(8, 4.5)
        if self._plot is not None:
            with blaming("plot", self._plot):
                self._plot(deepcopy(solution), figure)
            return
        values = {name: v for name, v in leaves(solution) if isinstance(v, int | float)}
        axes = figure.subplots()
        axes.plot(list(values.values()), "o")
        if len(values) <= _MOST_LABELS:
            axes.set_xticks(range(len(values)), list(values), rotation=45, ha="right")
        axes.set(title=f"Best solution of {self._name}", xlabel="variable", ylabel="value")
        axes.margins(x=0.1)
        axes.grid(alpha=0.3)

    def _evaluated(self, genes: FloatArray) -> Verdict:
        space = self.problem.space
        if any(outside_space(space, genes)):
            # The user's `evaluate` may count on its bounds.
            return Verdict(None, ())
        result = self.problem.evaluate(space.snap(genes)[None])
        return verdict(result.objective.item(), excesses(result.violation, None))
