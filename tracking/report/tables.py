"""The report's tables. The page shows a problem's rows, and the files hold all problems'."""

from collections.abc import Sequence
from dataclasses import astuple
from itertools import combinations
from statistics import median

from hbmo_tracking.report.analysis import Findings, ProblemFindings
from hbmo_tracking.report.comparisons import Friedman, Outcome
from hbmo_tracking.report.measures import TABULATED_GAPS
from hbmo_tracking.report.records import Study
from hbmo_tracking.report.typesetting import Column, Table, hundredths, precise, rough, whole
from hbmo_tracking.settings import value_text
from hbmo_tracking.study import Parameters, Tuning

_PROBLEM, _ALGORITHM = Column("problem"), Column("algorithm")
_PAIR = (Column("first"), Column("second"))
_P_VALUES = (Column("p", rough), Column("adjusted p", rough))
_COUNTS = (Column("wins", whole), Column("ties", whole), Column("losses", whole))


def summary(problems: Sequence[ProblemFindings]) -> Table:
    relative = all(own.baseline is None or own.baseline.relative for own in problems)
    columns = [
        _PROBLEM,
        _ALGORITHM,
        *(Column(name, whole) for name in ("runs", "feasible", "verified")),
        *(Column(name, precise) for name in ("best", "median", "mean", "worst")),
        Column("std. dev.", rough),
        Column("median gap (%)" if relative else "median gap", rough),
        Column("evaluations", whole),
        Column("seconds", rough),
        Column("budget"),
    ]
    rows = [
        [
            *(own.problem.label, group.label, s.runs, s.feasible, s.verified),
            *(s.best, s.median, s.mean, s.worst, s.standard_deviation, s.median_gap),
            *(s.median_evaluations, s.median_seconds, group.budget_text),
        ]
        for own in problems
        for group, s in zip(own.groups, own.summaries.values(), strict=True)
    ]
    return Table("summary", columns, rows)


def targets(problems: Sequence[ProblemFindings]) -> Table:
    unit = "%" if all(own.baseline is None or own.baseline.relative for own in problems) else ""
    columns = [_PROBLEM, _ALGORITHM]
    for gap in TABULATED_GAPS:
        columns += [Column(f"ERT to {gap:g}{unit}", whole), Column(f"runs at {gap:g}{unit}", whole)]
    rows = [
        [own.problem.label, name]
        + [cell for target in s.targets for cell in (target.expected_evaluations, target.reached)]
        for own in problems
        for name, s in own.summaries.items()
        if s.targets
    ]
    return Table("expected_running_time", columns, rows)


def pairs(problems: Sequence[ProblemFindings]) -> Table:
    columns = [_PROBLEM, *_PAIR, *_P_VALUES, Column("A12", hundredths), Column("finding")]
    rows = [
        [
            *(own.problem.label, p.first, p.second, p.p_value, p.adjusted_p_value, p.a12),
            _finding(p.first, p.second, p.outcome)
            + ("" if p.equal_budgets else "; unequal budgets"),
        ]
        for own in problems
        for p in own.pairs
    ]
    return Table("mann_whitney", columns, rows)


def runs(problems: Sequence[ProblemFindings]) -> Table:
    names = ("seed", "run", "objective", "verified", "evaluations", "seconds", "folder")
    rows = [
        [
            *(own.problem.label, group.label, r.seed, r.number, r.objective),
            *(r.verified, r.evaluations, r.seconds, r.source),
        ]
        for own in problems
        for group in own.groups
        for r in group.runs
    ]
    return Table("runs", [_PROBLEM, _ALGORITHM, *map(Column, names)], rows)


def standings(findings: Findings) -> Table:
    ranks = findings.friedman.mean_ranks if findings.friedman else {}
    columns = [_ALGORITHM, *_COUNTS, *([Column("mean rank", hundredths)] if ranks else [])]
    rows = [[*astuple(row), ranks.get(row.algorithm)][: len(columns)] for row in findings.standings]
    return Table("standings", columns, rows)


def signed_ranks(findings: Findings) -> Table:
    columns = [*_PAIR, Column("problems", whole), *_COUNTS, *_P_VALUES, Column("finding")]
    rows = [
        [*astuple(t)[:-1], _finding(t.first, t.second, t.outcome)] for t in findings.signed_ranks
    ]
    return Table("wilcoxon", columns, rows)


def nemenyi(friedman: Friedman) -> Table:
    ranks = friedman.mean_ranks
    rows = [[a, b, ranks[b] - ranks[a], friedman.nemenyi[a][b]] for a, b in combinations(ranks, 2)]
    return Table("nemenyi", [*_PAIR, Column("rank difference", hundredths), _P_VALUES[1]], rows)


def trials(name: str, study: Study) -> Table:
    keys = list(dict.fromkeys(key for trial in study.trials for key in trial.parameters))
    columns = [Column("trial", whole), Column("state"), Column("seeds", whole)]
    columns += [Column("score", precise), *(Column(key, value_text) for key in keys)]
    rows = [
        [
            trial.number,
            f"failed: {trial.failure}" if trial.failure else trial.state,
            max(trial.scores),
            trial.score,
            *(_setting(trial.parameters, key) for key in keys),
        ]
        for trial in study.trials
    ]
    return Table(f"{name}_trials", columns, rows)


def parameters(name: str, tuning: Tuning) -> Table:
    default, tuned = tuning.default.parameters, tuning.tuned.parameters
    columns = [Column("parameter"), Column("hand-picked", value_text), Column("tuned", value_text)]
    rows = [
        [key, _setting(default, key), _setting(tuned, key), tuning.importances.get(key)]
        for key in dict.fromkeys([*tuning.importances, *default, *tuned])
    ]
    return Table(f"{name}_parameters", [*columns, Column("importance", hundredths)], rows)


def verdict(name: str, tuning: Tuning) -> Table:
    columns = [_PROBLEM, Column("role"), Column("fresh seeds", whole)]
    for side in ("hand-picked", "tuned"):
        columns += [Column(f"{side} feasible", whole), Column(f"{side} median", precise)]
    rows = [
        [
            *(m.problem, "held out" if m.held_out else "tuned on", len(m.tuned)),
            *_feasible_and_median(m.default),
            *_feasible_and_median(m.tuned),
            *(m.p_value, m.adjusted_p_value, m.a12, m.finding),
        ]
        for m in tuning.problems
    ]
    columns += [*_P_VALUES, Column("A12", hundredths), Column("tuned")]
    return Table(f"{name}_verdict", columns, rows)


def _feasible_and_median(objectives: Sequence[float | None]) -> tuple[int, float | None]:
    feasible = [objective for objective in objectives if objective is not None]
    return len(feasible), median(feasible) if feasible else None


def _setting(parameters: Parameters, key: str) -> object:
    """An empty cell means that the key was not set, which is not the same as null."""
    return "null" if parameters.get(key, "") is None else parameters.get(key)


def _finding(first: str, second: str, outcome: Outcome) -> str:
    if outcome == "tie":
        return "no significant difference"
    return f"{first if outcome == 'win' else second} is better"
