"""The keys that choose an objective, which built-in cases and users' networks share."""

from collections.abc import Mapping
from dataclasses import dataclass

from hbmo.user_code import UserCode
from hbmo_problems.errors import InputError
from hbmo_problems.opf.objective import PARTS, Objective, checked_weights, weights_of_text
from hbmo_problems.opf.own_functions import check_function

_Choice = str | tuple[str, ...] | Mapping[str, float] | UserCode | None


@dataclass(frozen=True, kw_only=True)
class ObjectiveKeys:
    objective: _Choice = None
    """None is what the user's tables say, or else the cost."""
    objectives: _Choice = None
    """The same key as reconfiguration spells it. Its value moves to `objective`."""
    term: UserCode | None = None
    constraints: tuple[UserCode, ...] | UserCode | None = None

    def _settle_objective(self, *, cost_is_default: bool) -> None:
        """One form for each objective, so that equal jobs have equal settings."""
        if self.objective is not None and self.objectives is not None:
            raise ValueError("objective and objectives are one key, and both are given. Keep one")
        chosen = self.objectives if self.objective is None else self.objective
        if isinstance(chosen, UserCode):
            name, _, after = chosen.name.partition(":")
            if name in PARTS and not after[:1].isidentifier():
                raise ValueError(f"objective needs braces around weights: {{{chosen.name}}}")
        elif chosen is not None:
            try:
                weights = checked_weights(chosen)
            except ValueError as error:
                raise ValueError(f"objective {error}") from None
            chosen = next(iter(weights)) if list(weights.values()) == [1] else weights
        object.__setattr__(self, "objectives", None)
        is_default = cost_is_default and chosen == "cost"
        object.__setattr__(self, "objective", None if is_default else chosen)

    def _objective(self, in_tables: str = "cost", place: str = "") -> Objective:
        """Loads the user's functions. Raises `InputError` or `CodeError`."""
        chosen, terms = self.objective, [self.term] if self.term else []
        if isinstance(chosen, UserCode):
            weights, terms = {}, [chosen, *terms]
        elif chosen is not None:
            weights = checked_weights(chosen)
        else:
            try:
                weights = weights_of_text(in_tables)
            except ValueError as error:
                raise InputError(f"{place}: objective {error}.") from None
        given = self.constraints
        constraints = (given,) if isinstance(given, UserCode) else tuple(given or ())
        for code in (*terms, *constraints):
            check_function(code)
        return Objective(weights, tuple(terms), constraints)
