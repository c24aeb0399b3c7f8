"""A verdict, from what the user's `verify` returns."""

from math import isfinite

import numpy as np

from hbmo.user_code.calling import limit_values, numbers, wrong
from hbmo_problems.case import Verdict

_FORMS = "the objective, or (objective, violations)"


def verdict_of(returned: object, verify: object) -> Verdict:
    """Violations are sentences, or numbers that are 0 or less where the limits are met."""
    value, broken = (
        returned if isinstance(returned, tuple) and len(returned) == 2 else (returned, ())
    )
    if returned is None or isinstance(value, bool | np.bool_):
        raise wrong(verify, f"verify returned {returned}, but must return {_FORMS}")
    objective = numbers(np.nan if value is None else value, "verify's objective", verify)
    if objective.size != 1:
        raise wrong(verify, f"verify returned {objective.size} numbers, but must return {_FORMS}")
    return verdict(objective.item(), _sentences(broken, verify))


def verdict(objective: float, violations: list[str]) -> Verdict:
    if isfinite(objective):
        return Verdict(objective, tuple(violations))
    return Verdict(None, tuple(violations) or ("the objective has no finite value",))


def excesses(values: object, source: object) -> list[str]:
    found = limit_values(values, "violations that are not sentences", source).ravel()
    return [
        f"constraint {place} is broken by {value:.6g}"
        if len(found) > 1
        else f"the violation is {value:.6g}"
        for place, value in enumerate(found)
        if not value <= 0
    ]


def _sentences(broken: object, verify: object) -> list[str]:
    if isinstance(broken, str):
        return [broken] if broken else []
    if isinstance(broken, list | tuple) and all(isinstance(entry, str) for entry in broken):
        return list(broken)
    if isinstance(broken, bool | np.bool_):
        # True might mean feasible as well as broken.
        raise wrong(verify, f"verify returned {broken} as violations. Return a list of sentences")
    return excesses(broken, verify)
