"""The search's view of the user's problem."""

from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from math import isfinite
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.space import Space
from hbmo.user_code import blaming
from hbmo.user_code.calling import numbers, wrong
from hbmo_problems.case import Solution
from hbmo_problems.own.model import OwnModel
from hbmo_problems.solution_form import quote

_FEWEST_EVALUATIONS = 10_000
_EVALUATIONS_PER_VARIABLE = 2_000


class CheckedProblem:
    """The user's problem for the optimiser. It has `repair` and `guess` if theirs has."""

    may_jump = True

    def __init__(self, model: OwnModel) -> None:
        self._model = model
        self.space = model.space
        self.evaluate = model.evaluate
        self.tradeoffs = model.front and model.front.chosen
        by_size = _EVALUATIONS_PER_VARIABLE * len(self.space)
        self.default_evaluations = max(_FEWEST_EVALUATIONS, by_size)
        if model.repair:
            self.repair = self._repaired
        if model.guess:
            self.guess = self._guessed

    def load_kernels(self) -> None:
        """There are none of ours."""

    def decode(self, genes: FloatArray) -> Solution:
        if (decode := self._model.decode) is None:
            return _by_name(self.space, genes)
        with blaming("decode", decode):
            decoded = decode(genes.copy())
        try:
            solution = _plain(decoded)
        except TypeError as error:
            raise wrong(decode, f"decode must return plain values, but {error}") from None
        if not isinstance(solution, dict):
            raise wrong(decode, f"decode must return a dict, not {quote(solution)}")
        return solution

    def _repaired(self, genes: FloatArray) -> FloatArray:
        return self._candidates("repair", self._model.repair, len(genes), genes.copy())

    def _guessed(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self._candidates("guess", self._model.guess, count, count, rng)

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


def _by_name(space: Space, genes: FloatArray) -> Solution:
    is_whole = space.stepped & (space.step % 1 == 0) & (space.lower % 1 == 0)
    return {
        name: round(value) if whole else value
        for name, value, whole in zip(space.names, genes.tolist(), is_whole, strict=True)
    }


def _plain(value: Any) -> Any:
    """As JSON can hold it. Raises `TypeError`."""
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    elif hasattr(value, "to_dict"):
        value = value.to_dict()
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple | range | set | frozenset):
        return list(map(_plain, sorted(value) if isinstance(value, set | frozenset) else value))
    if value is None or isinstance(value, str | int | float):
        return None if isinstance(value, float) and not isfinite(value) else value
    raise TypeError(f"JSON cannot hold a {type(value).__name__}")
