"""A reproduction's table: each claim beside its printed solution's verdict and our runs."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from statistics import fmean, median
from typing import Any

from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.config.typed import describe
from hbmo_experiments.references import reference_value
from hbmo_experiments.reproduction.paper import TABLE_NAME, Claim, Method, PaperCase, Reproduction
from hbmo_experiments.reproduction.plan import job_on
from hbmo_problems.case import Case, Verdict
from hbmo_tracking.files import write_csv
from hbmo_tracking.folder import ResultFolder
from hbmo_tracking.records import RunResult

_STATISTICS: dict[str, Callable[[Sequence[float]], float]] = {
    "best": min,
    "mean": fmean,
    "median": median,
    "worst": max,
}


@dataclass(frozen=True)
class RunFigures:
    """One quantity over a job's finished runs."""

    folder: str
    evaluations: int | None
    """The most that a run spent."""
    runs: int
    feasible_runs: int
    values: tuple[float, ...]
    """Of the feasible runs only."""


@dataclass(frozen=True)
class MethodRow:
    """One method on one case, by one quantity."""

    case: PaperCase
    method: Method
    quantity: str
    is_objective: bool
    claim: Claim
    printed: Verdict | None
    printed_value: float | None
    substitute: bool
    theirs: RunFigures | None
    ours: RunFigures | None
    reference: float | None


def write_table(root: Path, reproduction: Reproduction) -> list[MethodRow]:
    catalogue = Catalogue()
    cases = reproduction.paper.cases
    rows = [row for case in cases for row in _case_rows(root, reproduction, case, catalogue)]
    lines = [{"paper": reproduction.name, **_cells(row)} for row in rows]
    write_csv(root / TABLE_NAME, list(lines[0]), (list(line.values()) for line in lines))
    return rows


def _case_rows(
    root: Path, reproduction: Reproduction, listed: PaperCase, catalogue: Catalogue
) -> Iterator[MethodRow]:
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
            yield MethodRow(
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


def _outcome(folder: str, results: list[RunResult], key: str | None) -> RunFigures:
    feasible = [result for result in results if result.feasible and result.verified is not False]
    values = (_value(result, key) for result in feasible)
    return RunFigures(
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


def _cells(row: MethodRow) -> dict[str, object]:
    claim, printed = row.claim, row.printed
    figures = {"best": claim.best, "mean": claim.mean, "single": claim.single}
    figure = next((name for name, value in figures.items() if value is not None), None)
    run_as = "substitute" if row.substitute else "described" if row.theirs else "not run"
    return {
        "case": row.case.problem,
        "method": row.method.name,
        "quantity": row.quantity,
        "origin": "quoted" if row.method.quoted else "paper",
        "claim": figures[figure] if figure else None,
        "claim_is": figure,
        "claim_mean": claim.mean,
        "claim_worst": claim.worst,
        "printed": ("feasible" if printed.feasible else "infeasible") if printed else "not printed",
        "printed_gives": row.printed_value,
        "printed_breaks": "; ".join(printed.violations) if printed else None,
        "algorithm": row.method.algorithm,
        "run_as": run_as,
        **_outcome_cells(row.theirs, ""),
        **_outcome_cells(row.ours, "hbmo_"),
        "reference": row.reference,
        "note": row.case.note,
    }


def _outcome_cells(outcome: RunFigures | None, prefix: str) -> dict[str, object]:
    values = outcome.values if outcome else ()
    cells = {
        **{name: getattr(outcome, name, None) for name in ("evaluations", "runs", "feasible_runs")},
        **{name: statistic(values) if values else None for name, statistic in _STATISTICS.items()},
        "folder": outcome.folder if outcome else None,
    }
    return {prefix + name: cell for name, cell in cells.items()}
