"""A run's front: each point recomputed by the independent solver, and the table of them."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from math import isclose
from typing import Any, cast

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.front import Front
from hbmo.problem.tradeoffs import Tradeoffs
from hbmo.tradeoffs.measures import best_compromise, hypervolume, memberships
from hbmo_problems.case import Case, Solution, Table, Verdict
from hbmo_problems.errors import InputError
from hbmo_tracking.files import json_text
from hbmo_tracking.records import RunResult, TradeoffPoint

_NEGLIGIBLE = 1e-9
_MOST_SOLUTION_COLUMNS = 1_000


def points_of(case: Case, front: Front) -> list[TradeoffPoint]:
    """They are yet to be verified."""
    names = cast(Tradeoffs, case.tradeoffs).names
    return [
        TradeoffPoint(dict(zip(names, values, strict=True)), case.decode(genes), None)
        for genes, values in zip(front.genes, front.criteria.tolist(), strict=True)
    ]


def with_front(case: Case, result: RunResult, points: Sequence[TradeoffPoint]) -> RunResult:
    """The result with these points verified, and their best compromise as its solution.

    It is verified only if all of them are.
    """
    reference_point = np.array(cast(Tradeoffs, case.tradeoffs).reference_point)
    criteria, verified_objective, verified = _criteria(points), None, None
    row = best_compromise(criteria)
    verdict = Verdict(None, ())
    if case.has_verifier:
        verdicts = [_verdict(case, point.solution) for point in points]
        points = [
            replace(point, verified=_agrees(point, own, case.agreement))
            for point, own in zip(points, verdicts, strict=True)
        ]
        confirmed = np.reshape(
            [v.criteria for v in verdicts if v.feasible], (-1, criteria.shape[1])
        )
        verified_objective = 0.0 - hypervolume(confirmed, reference_point)
        verified = all(point.verified for point in points)
        verdict = case.verify(points[row].solution) if verdicts[row].criteria else verdicts[row]
    details: dict[str, object] = {
        "hypervolume": hypervolume(criteria, reference_point),
        "objectives": points[row].objectives,
        "satisfaction": float(memberships(criteria)[row].min()),
    }
    # An end of the front often touches the reference point, which does no harm.
    if (beyond := int((criteria >= reference_point).any(axis=1).sum())) > len(points) / 10:
        details["cautions"] = [
            *verdict.details.get("cautions", ()),
            f"The hypervolume leaves out {beyond} of the front's {len(points)} points, which lie "
            "beyond problem.reference_point. Give one that is worse than them all.",
        ]
    if verified is False:
        first = next(at for at, point in enumerate(points) if not point.verified)
        found = verdicts[first]
        details["disputed_point"] = {
            "point": first + 1,
            "objectives": list(points[first].objectives.values()),
            "verified_objectives": list(found.criteria),
            "violations": list(found.violations),
        }
    return replace(
        result,
        solution=points[row].solution,
        feasible=verdict.feasible,
        violations=list(verdict.violations),
        verified=verified,
        verified_objective=verified_objective,
        details={**verdict.details, **details},
        tradeoffs=list(points),
    )


def _verdict(case: Case, solution: Solution) -> Verdict:
    """A stored solution may not fit today's reading of its input."""
    try:
        return case.verify_point(case.read_solution(solution, "a point of the front"))
    except InputError as error:
        return Verdict(None, error.faults)


def _agrees(point: TradeoffPoint, verdict: Verdict, tolerance: float) -> bool:
    negligible = max(_NEGLIGIBLE, verdict.resolution)
    return verdict.feasible and all(
        isclose(own, found, rel_tol=tolerance, abs_tol=negligible)
        for own, found in zip(point.objectives.values(), verdict.criteria, strict=True)
    )


def front_json(points: Sequence[TradeoffPoint]) -> bytes:
    """A list, with a line for each point."""
    return ("[\n" + ",\n".join(json_text(asdict(point)) for point in points) + "\n]\n").encode()


def front_table(result: RunResult) -> Table:
    """Each point's objectives and then its solution, unless that is too wide for a spreadsheet."""
    points = result.tradeoffs
    head = ["point", *points[0].objectives, "satisfaction", "max_min", "verified"]
    cells = [dict(_cells(point.solution)) for point in points]
    names = list(dict.fromkeys(name for own in cells for name in own))
    names = names if len(names) <= _MOST_SOLUTION_COLUMNS else []
    levels = memberships(_criteria(points)).min(axis=1).tolist()
    rows = [
        [
            number,
            *point.objectives.values(),
            level,
            "yes" if point.objectives == result.details["objectives"] else None,
            {True: "yes", False: "no", None: None}[point.verified],
            *map(own.get, names),
        ]
        for number, (point, level, own) in enumerate(zip(points, levels, cells, strict=True), 1)
    ]
    columns = [*head, *(f"solution.{name}" if name in head else name for name in names)]
    return Table("tradeoffs", "Trade-offs", columns, rows)


def _criteria(points: Sequence[TradeoffPoint]) -> FloatArray:
    return np.array([list(point.objectives.values()) for point in points], dtype=np.float64)


def _cells(node: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """A list of names, such as the open branches, is one cell. Others' entries count from 1."""
    if isinstance(node, dict):
        for key, child in node.items():
            yield from _cells(child, f"{name}.{key}" if name else key)
    elif not isinstance(node, list):
        yield name, str(node) if isinstance(node, bool) else node
    elif all(isinstance(child, int | str) for child in node):
        yield name, " ".join(str(child).replace(" ", "_") for child in node)
    else:
        for place, child in enumerate(node, start=1):
            yield from _cells(child, f"{name}.{place}")
