"""The verdict on a solution of the user's problem, from what their `verify` returns."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.space import Space
from hbmo.user_code import blaming
from hbmo.user_code.calling import limit_values, numbers, wrong
from hbmo_problems.case import Solution, Verdict, Violation, broken_limit
from hbmo_problems.own.model import OwnModel, OwnTradeoffs

_FORMS = "the objective, or (objective, violations)"
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class OwnVerifier:
    model: OwnModel
    source: None = None

    @property
    def agreement(self) -> float:
        return float(self.model.agreement)

    def verify(self, solution: Solution) -> Verdict:
        """With no `verify` of the user's this is one call of `evaluate`, which no job makes."""
        model, space = self.model, self.model.space
        outside: tuple[str, ...] = ()
        if model.decode is None:
            genes = np.array([solution[name] for name in space.names], dtype=np.float64)
            outside = tuple(_outside_space(space, genes))
        if model.verify is not None:
            with blaming("verify", model.verify):
                returned = model.verify(deepcopy(solution))
            found = (
                _point_verdict(returned, model.verify, model.front)
                if model.front
                else _verdict_of(returned, model.verify)
            )
        elif outside:
            # The user's `evaluate` may count on its bounds.
            found = Verdict(None, ())
        else:
            result = model.evaluate(space.snap(genes)[None])
            values = result.objective if result.criteria is None else result.criteria[0]
            found = _verdict(values, _excesses(result.violation, None))
        return replace(found, violations=(*outside, *found.violations))


def _outside_space(space: Space, genes: FloatArray) -> Iterator[str]:
    for name, value, nearest, low, high, step in zip(
        space.names, genes, space.snap(genes), space.lower, space.upper, space.step, strict=True
    ):
        tolerance = _TOLERANCE * max(abs(low), abs(high))
        if broken := broken_limit(name, value, low, high, tolerance):
            yield from broken
        elif abs(value - nearest) > tolerance:
            sentence = f"{name} {value:.6g} is not on its steps of {step:g} from {low:g}"
            yield Violation(sentence, 100 * abs(value - nearest) / (high - low))


def _verdict_of(returned: object, verify: object) -> Verdict:
    """Violations are sentences, or numbers that are 0 or less where the limits are met."""
    value, broken = (
        returned if isinstance(returned, tuple) and len(returned) == 2 else (returned, ())
    )
    if returned is None or isinstance(value, bool | np.bool_):
        raise wrong(verify, f"verify returned {returned}, but must return {_FORMS}")
    objective = numbers(np.nan if value is None else value, "verify's objective", verify)
    if objective.size != 1:
        raise wrong(verify, f"verify returned {objective.size} numbers, but must return {_FORMS}")
    return _verdict(objective.ravel(), _sentences(broken, verify))


def _point_verdict(returned: Any, verify: object, front: OwnTradeoffs) -> Verdict:
    """Many points of a front lie on a limit to the last digit, so numbers have a tolerance."""
    has_limits = isinstance(returned, tuple) and len(returned) == 2
    has_limits = has_limits and (returned[0] is None or np.ndim(returned[0]) > 0)
    values, broken = returned if has_limits else (returned, ())
    if has_limits and values is None:
        values = [np.nan] * front.width
    criteria = numbers([] if values is None else values, "verify's objectives", verify).ravel()
    if len(criteria) != front.width:
        raise wrong(
            verify,
            f"verify returned {len(criteria)} objectives, but must return a list of {front.width}, "
            "or (objectives, violations)",
        )
    return _verdict(criteria[front.columns], _sentences(broken, verify, _TOLERANCE))


def _verdict(objectives: FloatArray, violations: list[str]) -> Verdict:
    if np.isfinite(objectives).all():
        criteria = tuple(objectives.tolist()) if len(objectives) > 1 else ()
        return Verdict(objectives.item(0), tuple(violations), criteria=criteria)
    return Verdict(None, tuple(violations) or ("the objective has no finite value",))


def _excesses(values: object, source: object, tolerance: float = 0.0) -> list[str]:
    found = limit_values(values, "violations that are not sentences", source).ravel()
    words = "constraint {} is broken by {:.6g}" if len(found) > 1 else "the violation is {1:.6g}"
    return [
        Violation(words.format(place, value), np.nan_to_num(value, nan=np.inf))
        for place, value in enumerate(found)
        if not value <= tolerance
    ]


def _sentences(broken: object, verify: object, tolerance: float = 0.0) -> list[str]:
    if isinstance(broken, str):
        return [broken] if broken else []
    if isinstance(broken, list | tuple) and all(isinstance(entry, str) for entry in broken):
        return list(broken)
    if isinstance(broken, bool | np.bool_):
        # True might mean feasible as well as broken.
        raise wrong(verify, f"verify returned {broken} as violations. Return a list of sentences")
    return _excesses(broken, verify, tolerance)
