"""All of a report's findings, with the warnings that a reader needs to weigh them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import comb

from hbmo_tracking.report import comparisons
from hbmo_tracking.report.comparisons import (
    MOST_COMPARED,
    Friedman,
    PairComparison,
    SignedRanks,
    Standing,
)
from hbmo_tracking.report.fronts import FrontSummary, summarise_fronts
from hbmo_tracking.report.measures import (
    TABULATED_GAPS,
    Baseline,
    GroupSummary,
    baseline_of,
    best_found,
    ranking_median,
    summarise,
)
from hbmo_tracking.report.records import (
    ComparedProblem,
    FinishedRun,
    ReportInput,
    RunGroup,
    legible,
)
from hbmo_tracking.report.sweeps import Sweep, find_sweeps
from hbmo_tracking.statistics import SIGNIFICANCE, smallest_p_value

_ENOUGH_RUNS = 10
_ENOUGH_PROBLEMS = 6
_MOST_NAMED = 6


@dataclass(frozen=True)
class ProblemAnalysis:
    problem: ComparedProblem
    baseline: Baseline | None
    groups: list[RunGroup]
    """The best first."""
    summaries: dict[str, GroupSummary]
    pairs: list[PairComparison]
    fronts: dict[str, FrontSummary]

    @property
    def best(self) -> tuple[RunGroup, FinishedRun] | None:
        return best_found(self.groups)

    @property
    def has_too_few_runs(self) -> bool:
        """Whether even the two largest groups, wholly apart, would not differ significantly."""
        counts = sorted(len(group.runs) for group in self.groups)
        pairs = comb(len(counts), 2)
        return pairs > 0 and smallest_p_value(*counts[-2:]) * pairs >= SIGNIFICANCE


@dataclass(frozen=True)
class Analysis:
    results: ReportInput
    problems: list[ProblemAnalysis]
    standings: list[Standing]
    signed_ranks: list[SignedRanks]
    friedman: Friedman | None
    sweeps: list[Sweep]
    warnings: list[str]


def analyse(results: ReportInput) -> Analysis:
    problems = [_on_problem(problem) for problem in results.problems]
    pairs = [pair for own in problems for pair in own.pairs]
    standings = comparisons.standings(pairs)
    medians = {p.problem.label: {g.label: ranking_median(g) for g in p.groups} for p in problems}
    appearances = Counter(name for own in medians.values() for name in own)
    recurring = [row.algorithm for row in standings if appearances[row.algorithm] > 1]
    signed_ranks = comparisons.signed_ranks(medians, recurring[:MOST_COMPARED], pairs)
    friedman = comparisons.friedman(medians, recurring[:MOST_COMPARED])
    warnings = [*results.warnings, *_merged(problems)]
    if len(recurring) > MOST_COMPARED:
        warnings.append(f"Tests across problems take only the {MOST_COMPARED} leading algorithms.")
    if signed_ranks and max(test.problems for test in signed_ranks) < _ENOUGH_PROBLEMS:
        warnings.append(
            f"Too few problems: with fewer than {_ENOUGH_PROBLEMS}, Wilcoxon's test cannot show a "
            "difference."
        )
    if friedman:
        absent = [name for name in appearances if name not in friedman.mean_ranks]
        absent += [name for name in medians if name not in friedman.problems]
        if absent:
            warnings.append(
                "Friedman's test needs each algorithm on each problem, and so leaves out "
                f"{listed(absent)}."
            )
    warnings += [
        f"The study in {study.source} is not finished, and has no verdict. `hbmo resume` goes on."
        for study in results.studies
        if study.tuning is None
    ]
    sweeps = find_sweeps(results.problems)
    return Analysis(
        results, problems, standings, signed_ranks, friedman, sweeps, [*map(legible, warnings)]
    )


def _on_problem(problem: ComparedProblem) -> ProblemAnalysis:
    baseline, groups = baseline_of(problem), comparisons.best_first(problem.groups)
    summaries = {group.label: summarise(group, baseline) for group in groups}
    pairs = comparisons.compare_groups(groups)
    return ProblemAnalysis(problem, baseline, groups, summaries, pairs, summarise_fronts(problem))


def cautions(own: ProblemAnalysis) -> Iterator[str]:
    groups, summaries = own.groups, own.summaries
    if disputed := [f"{name} ({s.disputed})" for name, s in summaries.items() if s.disputed]:
        yield (
            f"The independent solver disputes runs of {listed(disputed)}. They count as infeasible."
        )
    if unchecked := [name for name, s in summaries.items() if s.verified + s.disputed < s.runs]:
        yield f"No independent solver checked the runs of {listed(unchecked)}."
    yield from _verifiers_cautions(own)
    if len({group.budget_text for group in groups}) > 1:
        budgets = listed(f"{group.label} had {group.budget_text}" for group in groups)
        yield f"Unequal budgets: {budgets}. Compare the curves at equal evaluations, not the ends."
    if few := sorted(
        f"{name} ({s.runs})" for name, s in summaries.items() if s.runs < _ENOUGH_RUNS
    ):
        effect = "Even a clear difference may not be significant" if own.has_too_few_runs else ""
        yield f"Too few runs of {listed(few)}. {effect or 'The figures are rough'}; use runs=20."
    if len(groups) > MOST_COMPARED:
        yield (
            f"With over {MOST_COMPARED} algorithms, only the leader is tested against each other, "
            "with Bonferroni's correction over all the pairs."
        )
    if own.best is None:
        yield "No run found a feasible answer."
    elif below := [n for n, s in summaries.items() if (s.best_gap or 0) < -TABULATED_GAPS[-1]]:
        beaten = "reference value" if own.problem.reference else "best verified one"
        yield f"A run of {listed(below)} is below the {beaten}, so its gap is negative."


def _verifiers_cautions(own: ProblemAnalysis) -> Iterator[str]:
    """The best answer's in full. Those of other runs differ in their figures, so are counted."""
    best = own.best[1] if own.best else None
    if best:
        yield from (f"The best answer needs care. {legible(text)}" for text in best.cautions)
    told = set(best.cautions if best else ())
    counts = {g.label: sum(not told.issuperset(run.cautions) for run in g.runs) for g in own.groups}
    if others := [f"{name} ({count})" for name, count in counts.items() if count]:
        yield f"Runs of {listed(others)} have cautions of their own. See their result.json."


def _merged(problems: Sequence[ProblemAnalysis]) -> list[str]:
    """A warning that holds for many problems is given once."""
    places = defaultdict[str, list[str]](list)
    for own in problems:
        for caution in cautions(own):
            places[caution].append(own.problem.label)
    return [f"{listed(labels)}: {caution}" for caution, labels in places.items()]


def listed(names: Iterable[str]) -> str:
    all_names = list(names)
    if len(all_names) > _MOST_NAMED:
        all_names[_MOST_NAMED:] = [f"{len(all_names) - _MOST_NAMED} more"]
    return " and ".join(filter(None, [", ".join(all_names[:-1]), all_names[-1]]))
