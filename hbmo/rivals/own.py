"""The user's own optimiser: any object with `ask` and `tell`."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from inspect import getattr_static, isfunction
from types import MethodType, SimpleNamespace
from typing import Any

import numpy as np

from hbmo.algorithm import State
from hbmo.arrays import FloatArray
from hbmo.evaluator import Evaluator
from hbmo.rivals.adapter import fitness
from hbmo.user_code import UserCode, blaming
from hbmo.user_code.calling import (
    check_arguments,
    is_maker,
    lacking,
    method_of,
    numbers,
    parameters_of,
    positional_range,
    wrong,
)
from hbmo.user_code.seeding import draw_seed, reseed_attributes, seeded_globally
from hbmo.user_code.shipping import pack, unpack

_OFFERED = ("space", "bounds", "lower", "upper", "dimension", "rng", "seed", "budget", "guess")
_POINTS = ("point", "x", "solution", "candidate", "population", "gene")
_VALUES = ("value", "y", "f", "fx", "fitness", "fitnesse", "objective", "cost", "score")
_VIOLATIONS = ("violation",)


@dataclass(frozen=True)
class OwnAlgorithm:
    """The user's optimiser. It has no plain state, so spends the whole budget in `start`."""

    target: UserCode
    """The optimiser, its class, or a function that makes it."""
    args: Mapping[str, Any] = field(default_factory=dict)

    def check(self) -> None:
        """Raises `CodeError` for what is wrong with its form. Makes nothing."""
        target = self.target.load()
        if not is_maker(target, "ask"):
            _AskTellLoop(target, self.target)
        elif isinstance(target, type):
            for form in ("ask()", "tell(points, values)"):
                if not hasattr(target, form.partition("(")[0]):
                    raise lacking(target, f"method {form}", self.target)
            methods = {name: getattr_static(target, name, None) for name in ("ask", "tell")}
            if all(map(isfunction, methods.values())):
                bound: dict[str, Any] = {n: MethodType(m, target) for n, m in methods.items()}
                _AskTellLoop(SimpleNamespace(**bound), self.target)
        check_arguments(self.target, "ask", self.args, "algorithm.args", _OFFERED)

    def default_args(self) -> dict[str, Any]:
        """The plain defaults of the target's own parameters, which a study may tune."""
        target = self.target.load()
        return {
            name: parameter.default
            for name, parameter in (
                parameters_of(target) if is_maker(target, "ask") else {}
            ).items()
            if type(parameter.default) in (type(None), bool, int, float, str)
            and name not in _OFFERED
        }

    def start(self, evaluator: Evaluator, rng: np.random.Generator) -> State:
        untouched = self._untouched
        with seeded_globally(rng):
            while True:
                dialogue = _AskTellLoop(self._made(unpack(untouched), evaluator, rng), self.target)
                while dialogue.goes_on(evaluator):
                    pass

    def step(self, state: State, evaluator: Evaluator, rng: np.random.Generator) -> State:
        return self.start(evaluator, rng)

    @cached_property
    def _untouched(self) -> bytes:
        """Unlike a deep copy, this also restores the globals and class attributes that it uses."""
        return pack(self.target.load())

    def _made(self, target: Any, evaluator: Evaluator, rng: np.random.Generator) -> Any:
        if not is_maker(target, "ask"):
            reseed_attributes(target, rng)
            return target
        space, guess = deepcopy(evaluator.space), evaluator.guess or evaluator.space.sample
        offers = {
            "space": space,
            "bounds": np.column_stack((space.lower, space.upper)),
            "lower": space.lower.copy(),
            "upper": space.upper.copy(),
            "dimension": len(space),
            "rng": rng,
            "seed": draw_seed(rng),
            "budget": evaluator.horizon,
            "guess": lambda count: guess(count, rng),
        }
        wanted = {name: offers[name] for name in parameters_of(target) if name in _OFFERED}
        with blaming(f"making {self.target.name}", target):
            return target(**wanted | deepcopy(dict(self.args)))


class _AskTellLoop:
    """Asks one optimiser, and tells it what came out in the shape that it asked in."""

    def __init__(self, optimiser: Any, code: UserCode) -> None:
        self._ask = method_of(optimiser, "ask()", code)
        self._stop = stop if callable(stop := getattr(optimiser, "stop", None)) else None
        self._adapter = _TellAdapter(optimiser, code)

    def goes_on(self, evaluator: Evaluator) -> bool:
        with blaming("ask", self._ask):
            asked = self._ask()
        points = numbers([] if asked is None else asked, "what ask returns", self._ask)
        variables = len(evaluator.space)
        bees = evaluator.score(self._rows(points, variables))
        values = bees.objective.copy() if self._adapter.takes_violations else fitness(bees, np.inf)
        told: list[Any] = [values, bees.violation.copy()]
        if points.ndim < 2 and points.size == variables:
            told = [column.item() for column in told]
        with blaming("tell", self._adapter.method):
            self._adapter.tell(bees.genes.reshape(points.shape), *told)
        with blaming("stop", self._stop):
            return not (self._stop and self._stop())

    def _rows(self, points: FloatArray, variables: int) -> FloatArray:
        if not points.size:
            raise wrong(self._ask, "ask returned no point. To end a search, add a method stop()")
        is_flat_list = variables == 1 and points.ndim < 2
        if not (is_flat_list or (points.ndim in (1, 2) and points.shape[-1] == variables)):
            raise wrong(
                self._ask,
                f"ask returned shape {points.shape}, but must return one point of shape "
                f"({variables},), or a row for each of several, of shape (n, {variables})",
            )
        if np.isnan(points).any():
            raise wrong(self._ask, "ask returned a point with NaN in it")
        return points.reshape(-1, variables)


class _TellAdapter:
    """The user's `tell`, given what its signature asks for, in its own order."""

    def __init__(self, optimiser: object, code: UserCode) -> None:
        """Raises `CodeError` for a `tell` that is missing, or has no form that we know."""
        tell: Any = getattr(optimiser, "tell", None)
        fewest, most = positional_range(tell) if callable(tell) else (2, 2)
        names = list(parameters_of(tell)) if callable(tell) else []
        self._keyword = next((name for name in names if _is(name, _VIOLATIONS)), None)
        count = (
            min(names.index(self._keyword), 2) if self._keyword else min(max(fewest, 2), 3, most)
        )
        if (count == 2 and not self._keyword) or fewest > 3:
            method_of(optimiser, "tell(points, values)", code)
        if count == 0 or (count == 1 and names and _is(names[0], _POINTS)):
            raise wrong(tell, "tell has no parameter for the values. Write tell(points, values)")
        self._order = [1] if count == 1 else list(range(int(count)))
        if count > 1 and len(names) > 1 and (_is(names[0], _VALUES) or _is(names[1], _POINTS)):
            self._order[:2] = 1, 0
        self.takes_violations = bool(self._keyword) or count == 3
        self.method: Callable[..., object] = tell

    def tell(self, points: object, values: object, violations: object) -> None:
        told = points, values, violations
        named = {self._keyword: violations} if self._keyword else {}
        self.method(*(told[place] for place in self._order), **named)


def _is(name: str, words: tuple[str, ...]) -> bool:
    return name.lower() in words or name.lower().removesuffix("s") in words
