"""A reproduction's rows: each claim beside its printed solution's verdict and our runs."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.config.typed import describe
from hbmo_experiments.references import reference_value
from hbmo_experiments.reproduction.jobs import job_on
from hbmo_experiments.reproduction.paper import Claim, Method, PaperCase
from hbmo_experiments.reproduction.record import Reproduction
from hbmo_problems.case import Case, Verdict
from hbmo_tracking.folder import ResultFolder
from hbmo_tracking.records import RunResult


@dataclass(frozen=True)
class Outcome:
    """One quantity over a job's finished runs."""

    folder: str
    evaluations: int | None
    """The most that a run spent."""
    runs: int
    feasible_runs: int
    values: tuple[float, ...]
    """Of the feasible runs only."""


@dataclass(frozen=True)
class Row:
    """One method on one case, by one quantity."""

    case: PaperCase
    method: Method
    quantity: str
    is_objective: bool
    claim: Claim
    printed: Verdict | None
    printed_value: float | None
    substitute: bool
    theirs: Outcome | None
    ours: Outcome | None
    reference: float | None


def rows_of(root: Path, reproduction: Reproduction) -> list[Row]:
    catalogue = Catalogue()
    return [
        row
        for case in reproduction.paper.cases
        for row in _case_rows(root, reproduction, case, catalogue)
    ]


def _case_rows(
    root: Path, reproduction: Reproduction, listed: PaperCase, catalogue: Catalogue
) -> Iterator[Row]:
    paper = reproduction.paper
    job = job_on(catalogue, listed.problem)
    case = job.problem.load()
    reference = reference_value(listed.problem, describe(job)["problem"])
    pairings = {p.algorithm: p for p in reproduction.pairings if p.problem == listed.problem}
    results = cache(partial(_results, root))
    for method in listed.methods:
        verdict = _replayed(case, method)
        pairing = pairings.get(method.algorithm or "")
        for quantity, key in {case.objective_label: None, **paper.measures}.items():
            if key and not (pairing or verdict or quantity in method.measured):
                continue
            theirs = ours = None
            if pairing:
                theirs = _outcome(pairing.folder, results(pairing.folder), key)
                ours = _outcome(pairing.hbmo_folder, results(pairing.hbmo_folder), key)
            yield Row(
                case=listed,
                method=method,
                quantity=quantity,
                is_objective=key is None,
                claim=Claim(single=method.measured.get(quantity)) if key else method.claim,
                printed=verdict,
                printed_value=_value(verdict, key) if verdict else None,
                substitute=bool(pairing and paper.algorithms[pairing.algorithm].substitute),
                theirs=theirs,
                ours=ours,
                reference=None if key else reference,
            )


def _replayed(case: Case, method: Method) -> Verdict | None:
    if method.printed is None:
        return None
    return case.verify(case.read_solution(method.printed, f"the solution of {method.name}"))


def _results(root: Path, name: str) -> list[RunResult]:
    folder = ResultFolder(root / Path(name).name)
    by_budget = defaultdict[str, list[RunResult]](list)
    for record in folder.whole_runs():
        if record.result:
            by_budget[str(record.budget)].append(record.result)
    # A job that failed while being extended holds runs of two budgets, which do not compare.
    return max(by_budget.values(), key=len, default=[])


def _outcome(folder: str, results: list[RunResult], key: str | None) -> Outcome:
    feasible = [result for result in results if result.feasible and result.verified is not False]
    values = (_value(result, key) for result in feasible)
    return Outcome(
        folder=folder,
        evaluations=max((result.evaluations for result in results), default=None),
        runs=len(results),
        feasible_runs=len(feasible),
        values=tuple(value for value in values if value is not None),
    )


def _value(result: RunResult | Verdict, key: str | None) -> float | None:
    """The objective, or else what the details hold under this dotted key."""
    if key is None:
        return result.objective
    node: Any = result.details
    for name in key.split("."):
        node = node.get(name) if isinstance(node, Mapping) else None
    return node
