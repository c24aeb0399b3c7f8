"""The user's own optimiser: an object with `ask` and `tell`, or a function with its own loop."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from inspect import (
    getattr_static,
    isasyncgenfunction,
    iscoroutinefunction,
    isfunction,
    isgeneratorfunction,
)
from types import MethodType, SimpleNamespace
from typing import Any, NoReturn

import numpy as np

from hbmo.algorithm import State
from hbmo.arrays import FloatArray
from hbmo.bees import Bees
from hbmo.evaluator import BudgetMet, Evaluator
from hbmo.rivals.adapter import fitness
from hbmo.rivals.objective_function import ObjectiveFunction
from hbmo.space import Space
from hbmo.user_code import CodeError, UserCode, blaming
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
from hbmo.user_code.pickling import generators_in
from hbmo.user_code.seeding import draw_seed, reseed, seeded_globally
from hbmo.user_code.shipping import pack, unpack

_OFFERED = ("space", "bounds", "lower", "upper", "dimension", "rng", "seed", "budget", "guess")
_FUNCTION = "function"
_FORMS = (
    "A target is a function solve(function, bounds) that runs the search, or else gives an object "
    "with ask and tell"
)
_POINTS = ("point", "x", "solution", "candidate", "population", "gene")
_VALUES = ("value", "y", "f", "fx", "fitness", "fitnesse", "objective", "cost", "score")
_VIOLATIONS = ("violation",)


@dataclass(frozen=True)
class OwnAlgorithm:
    """The user's optimiser. It has no plain state, so spends the whole budget in `start`."""

    target: UserCode
    """The optimiser, its class, a function that makes it, or one that takes `function`."""
    args: Mapping[str, Any] = field(default_factory=dict)

    def check(self) -> None:
        """Raises `CodeError` for what is wrong with its form. Makes nothing."""
        target = self.target.load()
        if self._owns_its_loop:
            kinds = (isgeneratorfunction, iscoroutinefunction, isasyncgenfunction)
            if any(is_kind(target) for is_kind in kinds):
                raise wrong(target, "it must be a plain function, with no yield and no async")
        elif not is_maker(target, "ask"):
            _AskTellLoop(target, self.target)
        elif isinstance(target, type):
            for form in ("ask()", "tell(points, values)"):
                if not hasattr(target, form.partition("(")[0]):
                    raise CodeError(f"{lacking(target, f'method {form}', self.target)} {_FORMS}.")
            methods = {name: getattr_static(target, name, None) for name in ("ask", "tell")}
            if all(map(isfunction, methods.values())):
                bound: dict[str, Any] = {n: MethodType(m, target) for n, m in methods.items()}
                _AskTellLoop(SimpleNamespace(**bound), self.target)
        offered = (_FUNCTION, *_OFFERED) if self._owns_its_loop else _OFFERED
        forms = "" if self._owns_its_loop else _FORMS
        check_arguments(self.target, "ask", self.args, "algorithm.args", offered, forms)

    def rehearse(self, space: Space, budget: int) -> None:
        """Raises `CodeError` for faults of form that show only once a function is called.

        It runs up to its first point, and nothing is evaluated. What the user's code itself raises
        is left to the run, as it may need what only the workers have.
        """

        def stop(rows: FloatArray) -> NoReturn:
            raise BudgetMet

        target = self.target.load()
        if isinstance(target, type) or not is_maker(target, "ask"):
            return
        rng = np.random.default_rng(0)
        try:
            with seeded_globally(rng), suppress(BudgetMet):
                # On a copy, so that what it packs does not travel with the job.
                replace(self)._begin(space, budget, space.sample, stop, rng)
        except CodeError as error:
            if error.__cause__ is None:
                raise

    def default_args(self) -> dict[str, Any]:
        """The plain defaults of the target's own parameters, which a study may tune."""
        target = self.target.load()
        return {
            name: parameter.default
            for name, parameter in (
                parameters_of(target) if is_maker(target, "ask") else {}
            ).items()
            if type(parameter.default) in (type(None), bool, int, float, str)
            and name not in (*_OFFERED, *[_FUNCTION] * self._owns_its_loop)
        }

    def start(self, evaluator: Evaluator, rng: np.random.Generator) -> State:
        space, guess = evaluator.space, evaluator.guess or evaluator.space.sample
        with seeded_globally(rng):
            while True:
                dialogue = self._begin(space, evaluator.horizon, guess, evaluator.score, rng)
                while dialogue and dialogue.goes_on(evaluator):
                    pass
                if evaluator.has_stopped:
                    raise BudgetMet

    def step(self, state: State, evaluator: Evaluator, rng: np.random.Generator) -> State:
        return self.start(evaluator, rng)

    @cached_property
    def _untouched(self) -> bytes:
        """Unlike a deep copy, this also restores the globals and class attributes that it uses."""
        target = self.target.load()
        return pack((target, generators_in(target)))

    @cached_property
    def _owns_its_loop(self) -> bool:
        """A parameter `function` that has a value of the user's is a setting like any other."""
        target = self.target.load()
        if isinstance(target, type) or not is_maker(target, "ask") or _FUNCTION in self.args:
            return False
        parameter = parameters_of(target).get(_FUNCTION)
        return parameter is not None and not isinstance(parameter.default, str)

    def _begin(
        self,
        space: Space,
        budget: int,
        guess: Callable[[int, np.random.Generator], FloatArray],
        score: Callable[[FloatArray], Bees],
        rng: np.random.Generator,
    ) -> "_AskTellLoop | None":
        """Starts a fresh copy. One that owns its loop runs to its end here."""
        target, generators = unpack(self._untouched)
        for generator in generators:
            reseed(generator, rng)
        if not is_maker(target, "ask"):
            return _AskTellLoop(target, self.target)
        upper = space.upper.copy()
        if self._owns_its_loop:
            # Libraries refuse bounds that are equal. The points are clipped anyway.
            upper += (space.span == 0) * 1e-6 * np.maximum(abs(upper), 1)
        offers = {
            "space": deepcopy(space),
            "bounds": np.column_stack((space.lower, upper)),
            "lower": space.lower.copy(),
            "upper": upper,
            "dimension": len(space),
            "rng": rng,
            "seed": draw_seed(rng),
            "budget": budget,
            "guess": lambda count: guess(count, rng),
        }
        arguments = {name: offers[name] for name in parameters_of(target) if name in _OFFERED}
        arguments |= deepcopy(dict(self.args))
        if self._owns_its_loop:
            ObjectiveFunction(space, score, target).drive(self.target.name, arguments)
            return None
        with blaming(f"making {self.target.name}", target):
            made = target(**arguments)
        if not (isinstance(target, type) or hasattr(made, "ask")):
            raise CodeError(f"{lacking(made, 'method ask()', self.target)} {_FORMS}.")
        return _AskTellLoop(made, self.target)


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
