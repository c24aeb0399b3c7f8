"""The keys that ask for a front, which several problems share, and the default reference point."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import ceil, floor, isfinite, log10

import numpy as np

from hbmo.problem import Guessing, Problem, Repairing
from hbmo.problem.tradeoffs import Tradeoffs
from hbmo_problems.errors import InputError, suggest
from hbmo_problems.listing import listed

_MOST_OBJECTIVES = 20
_SAMPLES = 128


@dataclass(frozen=True, kw_only=True)
class TradeoffKeys:
    tradeoffs: tuple[str, ...] | None = None
    """The objectives whose front is searched for."""
    reference_point: tuple[float, ...] | None = None
    """None is derived from the problem, and then stored with the job."""


def checked_tradeoffs(
    names: Sequence[str] | None, labels: Sequence[str], reference_point: Sequence[float] | None
) -> Tradeoffs | None:
    """Raises `InputError`."""
    if names is None:
        if reference_point is not None:
            raise InputError(
                "problem.reference_point is for the hypervolume of a front. Name the front's "
                "objectives in problem.tradeoffs, or leave it out."
            )
        return None
    if not 2 <= len(names) <= _MOST_OBJECTIVES:
        raise InputError(
            f"problem.tradeoffs names {len(names)} objective{'s' * (len(names) != 1)}. A front "
            f"takes from 2 to {_MOST_OBJECTIVES}. For one objective, leave the key out."
        )
    for place, label in enumerate(labels):
        if label in labels[:place] or names[place] in names[:place]:
            raise InputError(f"problem.tradeoffs names {label} twice. Keep one.")
    point = tuple(reference_point or ())
    if reference_point is not None and not (len(point) == len(names) and all(map(isfinite, point))):
        raise InputError(
            f"problem.reference_point must have a finite number for each of {listed(names)}, in "
            "that order. Give one that is worse than the whole front, or null for the default."
        )
    return Tradeoffs(tuple(names), tuple(labels), point)


def known_objective(name: str, known: Iterable[str]) -> str:
    """Raises `InputError` for a name that is not among them."""
    if name not in (known := list(known)):
        raise InputError(f"problem.tradeoffs has no objective {name!r}. {suggest(name, known)}")
    return name


def refuse_in_template(tradeoffs: object) -> None:
    if tradeoffs is not None:
        raise InputError(
            "problem.tradeoffs is no part of a template. Leave it out here, and give it to "
            "`hbmo run`."
        )


def default_reference_point(problem: Problem) -> tuple[float, ...]:
    """Beyond the poor ones of a fixed sample of candidates, by twice their way from the best.

    It is rounded up, so that it is the same on any machine. Raises `InputError`.
    """
    rng, space = np.random.default_rng(0), problem.space
    genes, percentile = space.sample(_SAMPLES, rng), 90
    if isinstance(problem, Guessing):
        # Random switch states are so poor that no two fronts would differ by much.
        guesses, percentile = (_SAMPLES, 50) if space.stepped.all() else (_SAMPLES // 2, 90)
        genes[:guesses] = problem.guess(guesses, rng)
    genes = np.ascontiguousarray(space.snap(genes))
    result = problem.evaluate(problem.repair(genes) if isinstance(problem, Repairing) else genes)
    assert result.criteria is not None
    values = result.criteria[np.isfinite(result.criteria).all(axis=1)]
    if not len(values):
        raise InputError(
            f"None of {_SAMPLES} candidates has all its objectives, so the hypervolume has no "
            "default reference point. Give problem.reference_point, a poor value for each."
        )
    point = []
    for best, poor in np.percentile(values, (0, percentile), axis=0).T.tolist():
        reach = 2 * (poor - best) if poor - best > 1e-6 * abs(poor) else abs(poor) or 1.0
        decimals = 1 - floor(log10(reach))
        point.append(round(ceil((poor + reach) * 10.0**decimals) / 10.0**decimals, decimals))
    return tuple(point)
