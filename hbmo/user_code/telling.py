"""Giving a user's `tell` what its signature asks for, in its own order."""

from collections.abc import Callable
from typing import Any

from hbmo.user_code.calling import method_of, parameters_of, positional_range, wrong
from hbmo.user_code.reference import UserCode

_POINTS = ("point", "x", "solution", "candidate", "population", "gene")
_VALUES = ("value", "y", "f", "fx", "fitness", "fitnesse", "objective", "cost", "score")
_VIOLATIONS = ("violation",)


class Teller:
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
