"""The report's tables, with their cells as text for the page and for LaTeX.

The page shows a problem's rows, and the files hold all problems'.
"""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from itertools import combinations
from math import floor, log10
from statistics import median
from typing import Any, NamedTuple

from hbmo_tracking.records import value_text
from hbmo_tracking.report.analysis import Analysis, ProblemAnalysis
from hbmo_tracking.report.comparisons import Friedman, PairOutcome
from hbmo_tracking.report.measures import TABULATED_GAPS
from hbmo_tracking.report.records import StoredStudy, legible
from hbmo_tracking.study import Parameters, Tuning

_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # After the end of a row, LaTeX would take a bracket or a star for an argument.
    | {character: f"{{{character}}}" for character in "[]*`"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
    }
)


class ReportColumn(NamedTuple):
    name: str
    show: Callable[[Any], str] = str

    @property
    def numeric(self) -> bool:
        return self.show is not str


@dataclass(frozen=True)
class ReportTable:
    name: str
    columns: Sequence[ReportColumn]
    rows: Sequence[Sequence[Any]]

    def texts(self) -> list[list[str]]:
        return [
            [
                "\N{EN DASH}" if cell is None else legible(column.show(cell))
                for column, cell in zip(self.columns, row, strict=True)
            ]
            for row in self.rows
        ]

    def without_first_column(self) -> "ReportTable":
        return replace(self, columns=self.columns[1:], rows=[row[1:] for row in self.rows])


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


def latex(table: ReportTable) -> str:
    def line(cells: Sequence[str]) -> str:
        escaped = (cell.translate(_LATEX).replace("--", "-{}-") for cell in cells)
        return " & ".join(escaped).replace("\N{EN DASH}", "--") + r" \\"

    alignment = "".join("r" if column.numeric else "l" for column in table.columns)
    lines = [
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        line([legible(column.name) for column in table.columns]),
        r"\midrule",
        *map(line, table.texts()),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


_PROBLEM, _ALGORITHM = ReportColumn("problem"), ReportColumn("algorithm")
_PAIR = (ReportColumn("first"), ReportColumn("second"))
_P_VALUES = (ReportColumn("p", rough), ReportColumn("adjusted p", rough))
_COUNTS = (ReportColumn("wins", whole), ReportColumn("ties", whole), ReportColumn("losses", whole))


def summary(problems: Sequence[ProblemAnalysis]) -> ReportTable:
    relative = all(own.baseline is None or own.baseline.relative for own in problems)
    columns = [
        _PROBLEM,
        _ALGORITHM,
        *(ReportColumn(name, whole) for name in ("runs", "feasible", "verified")),
        *(ReportColumn(name, precise) for name in ("best", "median", "mean", "worst")),
        ReportColumn("std. dev.", rough),
        ReportColumn("median gap (%)" if relative else "median gap", rough),
        ReportColumn("evaluations", whole),
        ReportColumn("seconds", rough),
        ReportColumn("budget"),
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
    return ReportTable("summary", columns, rows)


def targets(problems: Sequence[ProblemAnalysis]) -> ReportTable:
    unit = "%" if all(own.baseline is None or own.baseline.relative for own in problems) else ""
    columns = [_PROBLEM, _ALGORITHM]
    for gap in TABULATED_GAPS:
        columns += [
            ReportColumn(f"ERT to {gap:g}{unit}", whole),
            ReportColumn(f"runs at {gap:g}{unit}", whole),
        ]
    rows = [
        [own.problem.label, name]
        + [cell for target in s.targets for cell in (target.expected_evaluations, target.reached)]
        for own in problems
        for name, s in own.summaries.items()
        if s.targets
    ]
    return ReportTable("expected_running_time", columns, rows)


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
    return ReportTable("mann_whitney", columns, rows)


def runs(problems: Sequence[ProblemAnalysis]) -> ReportTable:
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
    return ReportTable("runs", [_PROBLEM, _ALGORITHM, *map(ReportColumn, names)], rows)


def standings(findings: Analysis) -> ReportTable:
    ranks = findings.friedman.mean_ranks if findings.friedman else {}
    columns = [_ALGORITHM, *_COUNTS, *([ReportColumn("mean rank", hundredths)] if ranks else [])]
    rows = [[*astuple(row), ranks.get(row.algorithm)][: len(columns)] for row in findings.standings]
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
    return ReportTable("wilcoxon", columns, rows)


def nemenyi(friedman: Friedman) -> ReportTable:
    ranks = friedman.mean_ranks
    rows = [[a, b, ranks[b] - ranks[a], friedman.nemenyi[a][b]] for a, b in combinations(ranks, 2)]
    return ReportTable(
        "nemenyi", [*_PAIR, ReportColumn("rank difference", hundredths), _P_VALUES[1]], rows
    )


def trials(name: str, study: StoredStudy) -> ReportTable:
    keys = list(dict.fromkeys(key for trial in study.trials for key in trial.parameters))
    columns = [ReportColumn("trial", whole), ReportColumn("state"), ReportColumn("seeds", whole)]
    columns += [ReportColumn("score", precise), *(ReportColumn(key, value_text) for key in keys)]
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
    return ReportTable(
        f"{name}_parameters", [*columns, ReportColumn("importance", hundredths)], rows
    )


def verdict(name: str, tuning: Tuning) -> ReportTable:
    columns = [_PROBLEM, ReportColumn("role"), ReportColumn("fresh seeds", whole)]
    for side in ("hand-picked", "tuned"):
        columns += [
            ReportColumn(f"{side} feasible", whole),
            ReportColumn(f"{side} median", precise),
        ]
    rows = [
        [
            *(m.problem, "held out" if m.held_out else "tuned on", len(m.tuned)),
            *_feasible_and_median(m.default),
            *_feasible_and_median(m.tuned),
            *(m.p_value, m.adjusted_p_value, m.a12, m.finding),
        ]
        for m in tuning.problems
    ]
    columns += [*_P_VALUES, ReportColumn("A12", hundredths), ReportColumn("tuned")]
    return ReportTable(f"{name}_verdict", columns, rows)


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
