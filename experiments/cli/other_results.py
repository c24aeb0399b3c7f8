"""Other programs' results, from a table, set beside ours in a report."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from hbmo_experiments.references import named_reference
from hbmo_problems.errors import suggest
from hbmo_problems.tables import Column, Row, Schema, TableReader, open_table
from hbmo_tracking.report.records import (
    ComparedProblem,
    FinishedRun,
    ReportInput,
    RunGroup,
    legible,
)

_SCHEMA = Schema(
    "results",
    (
        Column("problem", str),
        Column("algorithm", str),
        Column("run", int, minimum=0),
        Column("evaluations", int, positive=True),
        Column("objective", blank=True),
        Column("feasible", bool, optional=True),
        Column("violation", optional=True, minimum=0),
        Column("seconds", optional=True, minimum=0),
        Column("budget", int, optional=True, positive=True),
    ),
    key=("problem", "algorithm", "run", "evaluations"),
)


def with_other_results(results: ReportInput, path: Path) -> ReportInput:
    """Raises `InputError`, with all the table's faults."""
    reader = TableReader(open_table(path, _SCHEMA.name))
    rows = reader.read(_SCHEMA)
    problems = {problem.label: problem for problem in results.problems}
    warnings = list(results.warnings)
    for name, own in _by("problem", rows).items():
        problem = _problem_named(name, problems, own[0], reader)
        if problem.label not in problems and (ours := _run_by_us(results)):
            warnings.append(
                f"{path}: none of hbmo's runs is on {name}, so it stands alone. "
                + suggest(name, ours)
            )
        groups = [
            _group(algorithm, points, problem, path, reader)
            for algorithm, points in _by("algorithm", own).items()
        ]
        problems[problem.label] = replace(problem, groups=[*problem.groups, *groups])
    reader.finish()
    return replace(results, problems=[problems[key] for key in sorted(problems)], warnings=warnings)


def _by(column: str, rows: Iterable[Row]) -> dict[str, list[Row]]:
    parts = defaultdict[str, list[Row]](list)
    for row in rows:
        parts[legible(str(row[column]))].append(row)
    return parts


def _run_by_us(results: ReportInput) -> list[str]:
    return [problem.label for problem in results.problems if problem.input_hash]


def _problem_named(
    name: str, problems: dict[str, ComparedProblem], row: Row, reader: TableReader
) -> ComparedProblem:
    """The problem with this label, such as `opf/custom (north.m)`, or with either half of it."""
    if name in problems:
        return problems[name]
    fitting = [label for label in problems if label.startswith(f"{name} (") or f"({name})" in label]
    if len(fitting) > 1:
        reader.fault(row, f"problem {name} may mean {' or '.join(fitting)}. Write one of those.")
    return (
        problems[fitting[0]]
        if fitting
        else ComparedProblem(name, "not given", [], named_reference(name))
    )


def _group(
    algorithm: str, rows: Sequence[Row], problem: ComparedProblem, path: Path, reader: TableReader
) -> RunGroup:
    label = f"{algorithm} (unverified)"
    if twin := next((group for group in problem.groups if group.label == label), None):
        reader.fault(
            rows[0],
            f"{twin.runs[0].source} has {algorithm} on {problem.label} too. Give it another name, "
            "or put all its runs in one table, under one name of the problem.",
        )
    longest = max(rows, key=lambda row: row["evaluations"])
    budgets = {row["budget"] for row in rows} - {None} or {longest["evaluations"]}
    if len(budgets) > 1:
        reader.fault(rows[0], f"{algorithm} has several budgets. Give each a name of its own.")
    elif longest["evaluations"] > max(budgets):
        reader.fault(longest, f"evaluations is above the budget of {max(budgets)}. Correct one.")
    runs = [_run(points, path, reader) for points in _by("run", rows).values()]
    return RunGroup(label, runs, {"evaluations": max(budgets)}, {"table": str(path)}, algorithm)


def _run(rows: Sequence[Row], path: Path, reader: TableReader) -> FinishedRun:
    rows = sorted(rows, key=lambda row: row["evaluations"])
    feasible = [row for row in rows if _is_feasible(row, reader)]
    if feasible and feasible[-1] is not rows[-1]:
        reader.fault(rows[-1], "an infeasible row follows a feasible one. Give the best so far.")
    for earlier, later in pairwise(feasible):
        if later["objective"] > earlier["objective"]:
            reader.fault(
                later,
                f"objective rises from {earlier['objective']:g}. Give the best so far, and turn "
                "the sign of an objective that is maximised.",
            )
    return FinishedRun(
        seed=0,
        number=rows[0]["run"],
        objective=feasible[-1]["objective"] if feasible else None,
        evaluations=rows[-1]["evaluations"],
        seconds=rows[-1]["seconds"],
        progress=[(row["evaluations"], row["objective"]) for row in feasible],
        source=str(path),
    )


def _is_feasible(row: Row, reader: TableReader) -> bool:
    said, shown = row["feasible"], row["objective"] is not None and not row["violation"]
    if said and not shown:
        reader.fault(row, "feasible is yes, with a violation or no objective. Correct one.")
    return shown and said is not False
