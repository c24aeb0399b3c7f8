"""The table of trade-offs: a compromise's front, or what each further operation saves."""

from collections.abc import Sequence
from math import isclose

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.front import Front, covers, joined
from hbmo_problems.case import Solution, Table
from hbmo_problems.reconfiguration.verify import ReconfigurationVerifier

# A replay takes about as long as some thousands of the search's evaluations.
_MOST_VERIFIED, _MOST_POWER_FLOWS = 40, 288


def tabulate_tradeoffs(
    verifier: ReconfigurationVerifier,
    points: Sequence[Solution],
    criteria: FloatArray,
    answer: Solution,
) -> Table:
    """The non-dominated configurations, of which the most useful are replayed."""
    model = verifier.model
    solutions, criteria, marked = _with_answer(verifier, points, criteria, answer)
    order = np.lexsort(criteria.T[::-1] if model.is_fuzzy else criteria.T)
    if model.is_fuzzy:
        levels = 1 - model.shortfalls(criteria).max(axis=1).clip(0, 1)
        figures, useful = {"satisfaction": levels}, np.argsort(-levels, kind="stable")
    else:
        figures, useful = _savings(criteria, order), order
    wanted = [marked, *criteria.argmin(axis=0).tolist(), *useful]
    most = np.clip(_MOST_POWER_FLOWS // model.hour_count, 1, _MOST_VERIFIED)
    verified = {
        row: "yes" if _agrees(verifier, solutions[row], criteria[row]) else "no"
        for row in list(dict.fromkeys(map(int, wanted)))[:most]
    }
    rows = [
        [
            " ".join(str(name).replace(" ", "_") for name in solutions[row]["open"]),
            *map(_cell, model.criteria, criteria[row].tolist()),
            *(_cell(name, float(values[row])) for name, values in figures.items()),
            ("yes" if solutions[row] == answer else "better") if row == marked else None,
            verified.get(row),
        ]
        for row in order.tolist()
    ]
    columns = ("open", *model.criteria, *figures, "max_min", "verified")
    return Table("tradeoffs", "Trade-offs", columns, rows)


def _savings(criteria: FloatArray, order: IntArray) -> dict[str, FloatArray]:
    """What each row gains on the one before it in this order, which has fewer operations."""
    change = np.full(criteria.shape, np.nan)
    with np.errstate(invalid="ignore"):
        change[order[1:]] = np.diff(criteria[order], axis=0)
    return {"saving": -change[:, 0], "saving_per_operation": -change[:, 0] / change[:, 1]}


def _with_answer(
    verifier: ReconfigurationVerifier,
    solutions: Sequence[Solution],
    criteria: FloatArray,
    answer: Solution,
) -> tuple[Sequence[Solution], FloatArray, int]:
    """The front, and the answer's row or that of one which is as satisfying and dominates it.

    The answer may be missing because an equal one came first, or its run stored no front.
    """
    if answer in solutions:
        return solutions, criteria, solutions.index(answer)
    model, replay = verifier.model, verifier.replay(answer)
    if replay.values is None or replay.violations:
        worst = model.shortfalls(criteria).max(axis=1) if model.is_fuzzy else criteria[:, 0]
        return solutions, criteria, int(worst.argmin())
    own = np.array([[replay.values[name] for name in model.criteria]], dtype=np.float64)
    numbers = np.arange(len(solutions) + 1, dtype=np.float64)
    front = joined(Front(numbers[:1], own), Front(numbers[1:], criteria))
    assert front is not None
    candidates = [answer, *solutions]
    marked = int(covers(front.criteria, own).argmax())
    return [candidates[int(number)] for number in front.genes], front.criteria, marked


def _agrees(verifier: ReconfigurationVerifier, solution: Solution, criteria: FloatArray) -> bool:
    model, replay, tolerance = verifier.model, verifier.replay(solution), verifier.agreement
    return (
        replay.values is not None
        and not replay.violations
        and all(
            isclose(replay.values[name], value, rel_tol=tolerance, abs_tol=tolerance)
            for name, value in zip(model.criteria, criteria, strict=True)
        )
    )


def _cell(name: str, value: float) -> float | None:
    if not np.isfinite(value):
        return None
    return int(value) if name == "switch_operations" else value
