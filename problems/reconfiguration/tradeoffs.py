"""The non-dominated configurations as a table, replayed by the independent solver."""

from math import isclose

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.front import Front, covers, joined
from hbmo_problems.case import Solution, Table
from hbmo_problems.reconfiguration.model import ReconfigurationModel
from hbmo_problems.reconfiguration.verifier import Replay, Verifier

# A replay takes about as long as some thousands of the search's evaluations.
_MOST_VERIFIED = 40
_AGREEMENT = 1e-6


def tabulate_tradeoffs(
    model: ReconfigurationModel,
    verifier: Verifier,
    solutions: list[Solution],
    criteria: FloatArray,
    answer: Solution,
) -> Table:
    solutions, criteria, marked = _with_answer(model, verifier, solutions, criteria, answer)
    levels = 1 - model.shortfalls(criteria).max(axis=1).clip(0, 1)
    wanted = [marked, *criteria.argmin(axis=0).tolist(), *np.argsort(-levels, kind="stable")]
    verified = {
        row: "yes" if _agrees(model, verifier.replay(solutions[row]), criteria[row]) else "no"
        for row in list(dict.fromkeys(map(int, wanted)))[:_MOST_VERIFIED]
    }
    rows = [
        [
            " ".join(str(name).replace(" ", "_") for name in solutions[row]["open"]),
            *map(_cell, model.objectives, criteria[row].tolist()),
            float(levels[row]),
            ("yes" if solutions[row] == answer else "better") if row == marked else None,
            verified.get(row),
        ]
        for row in np.lexsort(criteria.T[::-1]).tolist()
    ]
    columns = ("open", *model.objectives, "satisfaction", "max_min", "verified")
    return Table("tradeoffs", "Trade-offs", columns, rows)


def _with_answer(
    model: ReconfigurationModel,
    verifier: Verifier,
    solutions: list[Solution],
    criteria: FloatArray,
    answer: Solution,
) -> tuple[list[Solution], FloatArray, int]:
    """Also the answer's row, or that of a configuration which is as satisfying and dominates it.

    The answer may be missing because an equal one came first, or an older hbmo found it.
    """
    if answer in solutions:
        return solutions, criteria, solutions.index(answer)
    replay = verifier.replay(answer)
    if replay.values is None or replay.violations:
        return solutions, criteria, int(model.shortfalls(criteria).max(axis=1).argmin())
    own = np.array([[replay.values[name] for name in model.objectives]], dtype=np.float64)
    numbers = np.arange(len(solutions) + 1, dtype=np.float64)
    front = joined(Front(numbers[:1], own), Front(numbers[1:], criteria))
    assert front is not None
    candidates = [answer, *solutions]
    marked = int(covers(front.criteria, own).argmax())
    return [candidates[int(number)] for number in front.genes], front.criteria, marked


def _agrees(model: ReconfigurationModel, replay: Replay, criteria: FloatArray) -> bool:
    return (
        replay.values is not None
        and not replay.violations
        and all(
            isclose(replay.values[name], value, rel_tol=_AGREEMENT, abs_tol=_AGREEMENT)
            for name, value in zip(model.objectives, criteria, strict=True)
        )
    )


def _cell(name: str, value: float) -> float | None:
    if not np.isfinite(value):
        return None
    return int(value) if name == "switch_operations" else value
