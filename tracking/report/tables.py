"""The report's tables, with their cells as text for the page and for LaTeX.

A table that takes problems is made once for each, and once for all.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace
from itertools import combinations
from math import floor, log10
from statistics import median
from typing import Any, NamedTuple

from hbmo_tracking.records import value_text
from hbmo_tracking.report.analysis import Analysis, ProblemAnalysis
from hbmo_tracking.report.comparisons import Friedman, PairOutcome
from hbmo_tracking.report.labels import short_key, typed_key
from hbmo_tracking.report.measures import TABULATED_GAPS, best_found, ranking_median
from hbmo_tracking.report.records import FinishedRun, StoredStudy, legible
from hbmo_tracking.report.sweeps import Point, is_number, swept_keys
from hbmo_tracking.report.variables import named_values
from hbmo_tracking.statistics import ties
from hbmo_tracking.study import Parameters, Tuning


class ReportColumn(NamedTuple):
    name: str
    show: Callable[[Any], str] = str
    brief: str = ""
    """A shorter name, for print."""
    in_print: bool = True

    @property
    def numeric(self) -> bool:
        return self.show is not str


class Best(NamedTuple):
    """A value that is set in bold."""

    value: Any


class CellText(NamedTuple):
    text: str
    best: bool = False


@dataclass(frozen=True)
class ReportTable:
    name: str
    columns: Sequence[ReportColumn]
    rows: Sequence[Sequence[Any]]
    key_columns: int = 1
    """How many columns, from the first, say what a row is about."""
    sections: Mapping[str, str] = field(default_factory=dict)
    """A heading for each problem in the first column, which then stands in that column's place."""

    def values(self) -> list[list[Any]]:
        return [[c.value if isinstance(c, Best) else c for c in row] for row in self.rows]

    def texts(self) -> list[list[CellText]]:
        return [
            [
                CellText(
                    "\N{EN DASH}" if value is None else legible(column.show(value)),
                    isinstance(cell, Best),
                )
                for column, cell, value in zip(self.columns, row, values, strict=True)
            ]
            for row, values in zip(self.rows, self.values(), strict=True)
        ]


def whole(number: float) -> str:
    return f"{number:,.0f}"


def precise(number: float) -> str:
    """Seven figures at least, which is as far as the tests tell values apart."""
    if not 1e-3 <= abs(number) < 1e15:
        return f"{number:z.6g}"
    decimals = max(2 if abs(number) < 1e8 else 0, 6 - floor(log10(abs(number))))
    return f"{number:,.{decimals}f}"


def rough(number: float) -> str:
    return whole(number) if 100 <= abs(number) < 1e15 else f"{number:z.3g}"


def hundredths(number: float) -> str:
    return f"{number:.2f}"


def variable_text(value: Any) -> str:
    """Four decimals, as papers print them, or four figures where those would say too little."""
    if not isinstance(value, float):
        return value_text(value)
    if value == 0 or 0.01 <= abs(value) < 1e5:
        return f"{value:z,.4f}"
    return precise(value) if abs(value) > 1 else f"{value:.4g}"


_PROBLEM, _ALGORITHM = ReportColumn("problem"), ReportColumn("algorithm")
_PAIR = (ReportColumn("first"), ReportColumn("second"))
_P_VALUES = (ReportColumn("p", rough), ReportColumn("adjusted p", rough))
_COUNTS = (ReportColumn("wins", whole), ReportColumn("ties", whole), ReportColumn("losses", whole))


def summary(problems: Sequence[ProblemAnalysis]) -> ReportTable:
    relative = all(own.baseline is None or own.baseline.relative for own in problems)
    columns = [
        _PROBLEM,
        _ALGORITHM,
        *(ReportColumn(name, whole) for name in ("runs", "feasible")),
        ReportColumn("verified", whole, in_print=False),
        *(ReportColumn(name, precise) for name in ("best", "median", "mean", "worst")),
        ReportColumn("std. dev.", rough),
        ReportColumn("median gap (%)" if relative else "median gap", rough, in_print=False),
        ReportColumn("evaluations", whole, "evals."),
        ReportColumn("seconds", rough, "time (s)"),
        ReportColumn("budget", in_print=False),
    ]
    rows = []
    for own in problems:
        own_rows = [
            [
                *(own.problem.label, group.label, s.runs, s.feasible, s.verified),
                *map(own.problem.shown, (s.best, s.median, s.mean, s.worst)),
                *(s.standard_deviation, s.median_gap),
                *(s.median_evaluations, s.median_seconds, group.budget_text),
            ]
            for group, s in zip(own.groups, own.summaries.values(), strict=True)
        ]
        # A few lucky runs among many infeasible ones have no claim to the best average.
        sound = [at for at, group in enumerate(own.groups) if ranking_median(group) is not None]
        _mark_best(own_rows, [5], _better(own))
        _mark_best(own_rows, [6, 7, 8], _better(own), among=sound)
        rows += own_rows
    return ReportTable("summary", columns, rows, 2, _headings(problems, with_objective=True))


def fronts(own: ProblemAnalysis) -> ReportTable:
    columns = [_PROBLEM, _ALGORITHM, ReportColumn("hypervolume", precise)]
    columns += [ReportColumn("IGD+", rough), ReportColumn("points", whole)]
    columns += [ReportColumn(f"least {label}", precise) for label in own.problem.tradeoffs]
    rows = [
        [
            *(own.problem.label, name, own.problem.shown(summary.median)),
            *(front.median_igd_plus, front.median_points, *front.best_values),
        ]
        for name, summary in own.summaries.items()
        if (front := own.fronts.get(name))
    ]
    _mark_best(rows, [2], max)
    _mark_best(rows, [3, *range(5, len(columns))])
    return ReportTable("fronts", columns, rows, 2, _headings([own]))


def variables(own: ProblemAnalysis, most_algorithms: int) -> ReportTable:
    """Each algorithm's best feasible answer, in a column."""
    stored = [replace(g, runs=[run for run in g.runs if run.solution]) for g in own.groups]
    found = [*filter(None, (best_found([group]) for group in stored))][:most_algorithms]
    kind = str(own.problem.settings.get("_target_"))
    solutions = [named_values(run.solution, kind) for _, run in found]
    details = [{k: v for k, v in run.details.items() if type(v) is float} for _, run in found]
    objectives = [[own.problem.shown(run.objective)] for _, run in found]
    _mark_best(objectives, [0], _better(own))
    rows = [[own.problem.shown_label, *(cell for (cell,) in objectives)]] if found else []
    if own.problem.tradeoffs:
        details = [_of_compromise(run, own.problem.tradeoffs) for _, run in found]
    for part in (details, solutions):
        names = dict.fromkeys(name for values in part for name in values)
        rows += [[name, *(values.get(name) for values in part)] for name in names]
    columns = [_PROBLEM, ReportColumn("variable")]
    columns += [ReportColumn(group.label, variable_text) for group, _ in found]
    rows = [[own.problem.label, *row] for row in rows]
    return ReportTable("variables", columns, rows, 2, _headings([own]))


def targets(problems: Sequence[ProblemAnalysis]) -> ReportTable:
    unit = "%" if all(own.baseline is None or own.baseline.relative for own in problems) else ""
    columns = [_PROBLEM, _ALGORITHM]
    for gap in TABULATED_GAPS:
        columns += [
            ReportColumn(f"ERT to {gap:g}{unit}", whole),
            ReportColumn(f"runs at {gap:g}{unit}", whole, "runs"),
        ]
    rows = []
    for own in problems:
        own_rows = [
            [own.problem.label, name]
            + [cell for t in s.targets for cell in (t.expected_evaluations, t.reached)]
            for name, s in own.summaries.items()
            if s.targets
        ]
        _mark_best(own_rows, range(2, len(columns), 2))
        rows += own_rows
    return ReportTable("expected_running_time", columns, rows, 2, _headings(problems))


def pairs(problems: Sequence[ProblemAnalysis]) -> ReportTable:
    columns = [
        _PROBLEM,
        *_PAIR,
        *_P_VALUES,
        ReportColumn("A12", hundredths),
        ReportColumn("finding"),
    ]
    rows = [
        [
            *(own.problem.label, p.first, p.second, p.p_value, p.adjusted_p_value, p.a12),
            _finding(p.first, p.second, p.outcome)
            + ("" if p.equal_budgets else "; unequal budgets"),
        ]
        for own in problems
        for p in own.pairs
    ]
    return ReportTable("mann_whitney", columns, rows, 3, _headings(problems))


def runs(problems: Sequence[ProblemAnalysis]) -> ReportTable:
    keys = swept_keys([own.problem for own in problems])
    names = ["seed", "run", "objective", "verified", "evaluations", "seconds", "folder"]
    names += map(typed_key, keys)
    of_fronts = ["hypervolume", "igd_plus"] if any(own.fronts for own in problems) else []
    rows = []
    for own in problems:
        for group in own.groups:
            point = Point(own.problem, group)
            swept = [_swept_cell(point, key) for key in keys]
            front = own.fronts.get(group.label)
            rows += [
                [
                    *(own.problem.label, group.label, r.seed, r.number, r.objective),
                    *(r.verified, r.evaluations, r.seconds, r.source, *swept),
                    *(
                        (own.problem.shown(r.objective), front.igd_plus[at])
                        if front
                        else [None] * len(of_fronts)
                    ),
                ]
                for at, r in enumerate(group.runs)
            ]
    return ReportTable("runs", [_PROBLEM, _ALGORITHM, *map(ReportColumn, names + of_fronts)], rows)


def standings(findings: Analysis) -> ReportTable:
    ranks = findings.friedman.mean_ranks if findings.friedman else {}
    columns = [_ALGORITHM, *_COUNTS, *([ReportColumn("mean rank", hundredths)] if ranks else [])]
    rows = [[*astuple(row), ranks.get(row.algorithm)][: len(columns)] for row in findings.standings]
    _mark_best(rows, [1], max)
    _mark_best(rows, [4] if ranks else [])
    return ReportTable("standings", columns, rows)


def signed_ranks(findings: Analysis) -> ReportTable:
    columns = [
        *_PAIR,
        ReportColumn("problems", whole),
        *_COUNTS,
        *_P_VALUES,
        ReportColumn("finding"),
    ]
    rows = [
        [*astuple(t)[:-1], _finding(t.first, t.second, t.outcome)] for t in findings.signed_ranks
    ]
    return ReportTable("wilcoxon", columns, rows, 2)


def nemenyi(friedman: Friedman) -> ReportTable:
    ranks = friedman.mean_ranks
    rows = [[a, b, ranks[b] - ranks[a], friedman.nemenyi[a][b]] for a, b in combinations(ranks, 2)]
    return ReportTable(
        "nemenyi", [*_PAIR, ReportColumn("rank difference", hundredths), _P_VALUES[1]], rows, 2
    )


def trials(name: str, study: StoredStudy) -> ReportTable:
    keys = list(dict.fromkeys(key for trial in study.trials for key in trial.parameters))
    columns = [ReportColumn("trial", whole), ReportColumn("state"), ReportColumn("seeds", whole)]
    columns += [ReportColumn("score", precise)]
    columns += [ReportColumn(key, value_text, short_key(key, keys)) for key in keys]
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
    complete = [at for at, trial in enumerate(study.trials) if trial.state == "complete"]
    _mark_best(rows, [3], among=complete)
    return ReportTable(f"{name}_trials", columns, rows)


def parameters(name: str, tuning: Tuning) -> ReportTable:
    default, tuned = tuning.default.parameters, tuning.tuned.parameters
    columns = [
        ReportColumn("parameter"),
        ReportColumn("hand-picked", value_text),
        ReportColumn("tuned", value_text),
    ]
    rows = [
        [key, _setting(default, key), _setting(tuned, key), tuning.importances.get(key)]
        for key in dict.fromkeys([*tuning.importances, *default, *tuned])
    ]
    _mark_best(rows, [3], max)
    return ReportTable(
        f"{name}_parameters", [*columns, ReportColumn("importance", hundredths)], rows
    )


def verdict(name: str, tuning: Tuning) -> ReportTable:
    columns = [_PROBLEM, ReportColumn("role"), ReportColumn("fresh seeds", whole)]
    for side in ("hand-picked", "tuned"):
        columns += [
            ReportColumn(f"{side} feasible", whole, "feasible"),
            ReportColumn(f"{side} median", precise),
        ]
    rows: list[list[Any]] = [
        [
            *(m.shown_name, "held out" if m.held_out else "tuned on", len(m.tuned)),
            *_feasible_and_median(m.shown(m.default)),
            *_feasible_and_median(m.shown(m.tuned)),
            *(m.p_value, m.adjusted_p_value, m.a12, m.finding),
        ]
        for m in tuning.problems
    ]
    for row, meeting in zip(rows, tuning.problems, strict=True):
        if at := {"better": 6, "worse": 4}.get(meeting.finding):
            row[at] = Best(row[at])
    columns += [ReportColumn("p", rough, in_print=False), _P_VALUES[1]]
    columns += [ReportColumn("A12", hundredths), ReportColumn("tuned")]
    return ReportTable(f"{name}_verdict", columns, rows)


def _better(own: ProblemAnalysis) -> Callable[[Collection[float]], float]:
    return max if own.problem.tradeoffs else min


def _of_compromise(run: FinishedRun, labels: Sequence[str]) -> dict[str, Any]:
    values = dict(zip(labels, run.details.get("objectives", {}).values(), strict=False))
    return values | {"satisfaction": run.details.get("satisfaction")}


def _headings(problems: Iterable[ProblemAnalysis], with_objective: bool = False) -> dict[str, str]:
    return {
        p.label: f"{p.label}: {p.shown_label}" if with_objective else p.label
        for p in (own.problem for own in problems)
    }


def _mark_best(
    rows: Sequence[list[Any]],
    columns: Iterable[int],
    choose: Callable[[Collection[float]], float] = min,
    among: Iterable[int] | None = None,
) -> None:
    """In each column the best value, and all that tie with it. A lone row beats nobody."""
    contenders = rows if among is None else [rows[at] for at in among]
    for column in columns if len(rows) > 1 else ():
        filled = [row for row in contenders if row[column] is not None]
        best = choose([row[column] for row in filled]) if filled else 0
        for row in filled:
            if ties(row[column], best) and (best or choose is min):
                row[column] = Best(row[column])


def _swept_cell(point: Point, key: str) -> object:
    """Empty where the algorithm has no such key."""
    value = point.value(key)
    if key not in point.settings:
        return None
    return value if is_number(value) else value_text(value)


def _feasible_and_median(objectives: Sequence[float | None]) -> tuple[int, float | None]:
    feasible = [objective for objective in objectives if objective is not None]
    return len(feasible), median(feasible) if feasible else None


def _setting(parameters: Parameters, key: str) -> object:
    """An empty cell means that the key was not set, which is not the same as null."""
    return "null" if parameters.get(key, "") is None else parameters.get(key)


def _finding(first: str, second: str, outcome: PairOutcome) -> str:
    if outcome == "tie":
        return "no significant difference"
    return f"{first if outcome == 'win' else second} is better"
