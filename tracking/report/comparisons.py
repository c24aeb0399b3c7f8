"""Comparisons of algorithms, on one problem and across problems."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, islice
from math import comb
from typing import Literal

import numpy as np
from scipy.stats import rankdata

from hbmo_tracking.report.records import RunGroup
from hbmo_tracking.statistics import (
    SIGNIFICANCE,
    compare_runs,
    friedman_test,
    holm,
    levels,
    signed_rank_p_value,
    ties,
)

PairOutcome = Literal["win", "tie", "loss"]
Medians = Mapping[str, Mapping[str, float | None]]
"""By problem and algorithm."""

MOST_COMPARED = 24
# Relative differences of feasible values lie within 2.
_INFEASIBLE_DIFFERENCE = 3.0


@dataclass(frozen=True)
class PairComparison:
    first: str
    second: str
    p_value: float
    adjusted_p_value: float
    a12: float
    outcome: PairOutcome
    """For the first."""
    equal_budgets: bool


@dataclass(frozen=True)
class Standing:
    algorithm: str
    wins: int
    ties: int
    losses: int


@dataclass(frozen=True)
class SignedRanks:
    """Wilcoxon's test of two algorithms, over the problems that both ran on."""

    first: str
    second: str
    problems: int
    wins: int
    ties: int
    losses: int
    p_value: float
    adjusted_p_value: float
    outcome: PairOutcome


@dataclass(frozen=True)
class Friedman:
    problems: list[str]
    mean_ranks: dict[str, float]
    """The best first."""
    statistic: float
    p_value: float
    critical_difference: float
    nemenyi: dict[str, dict[str, float]]
    """Each pair's p-value."""


def best_first(groups: Sequence[RunGroup]) -> list[RunGroup]:
    """By the mean rank of their runs."""
    ranks = iter(rankdata(levels([value for group in groups for value in group.objectives])))
    means = {group.label: sum(islice(ranks, len(group.runs))) / len(group.runs) for group in groups}
    return sorted(groups, key=lambda group: means[group.label])


def compare_groups(ranked: Sequence[RunGroup]) -> list[PairComparison]:
    """Every pair, or among very many groups the first against each other."""
    pairs = list(combinations(ranked, 2)) if len(ranked) <= MOST_COMPARED else None
    chosen = pairs or [(ranked[0], other) for other in ranked[1:]]
    tests = [compare_runs(first.objectives, second.objectives) for first, second in chosen]
    # The data chose the leader, so the correction is still over all the pairs.
    bonferroni = [min(1.0, test.p_value * comb(len(ranked), 2)) for test in tests]
    adjusted = holm([test.p_value for test in tests]) if pairs else bonferroni
    return [
        PairComparison(
            first.label,
            second.label,
            test.p_value,
            p_value,
            test.a12,
            _outcome(p_value, test.a12 > 0.5),
            first.budget_text == second.budget_text,
        )
        for (first, second), test, p_value in zip(chosen, tests, adjusted, strict=True)
    ]


def standings(pairs: Iterable[PairComparison]) -> list[Standing]:
    counts = Counter[tuple[str, str]]()
    for pair in pairs:
        opposite = {"win": "loss", "tie": "tie", "loss": "win"}[pair.outcome]
        counts.update([(pair.first, pair.outcome), (pair.second, opposite)])
    rows = [
        Standing(name, counts[name, "win"], counts[name, "tie"], counts[name, "loss"])
        for name in dict.fromkeys(name for name, _ in counts)
    ]
    return sorted(rows, key=lambda row: row.losses - row.wins)


def signed_ranks(
    medians: Medians, algorithms: Sequence[str], pairs: Iterable[PairComparison]
) -> list[SignedRanks]:
    """Wilcoxon's test on relative differences, so that problems of any scale weigh alike."""
    outcomes = Counter((pair.first, pair.second, pair.outcome) for pair in pairs)
    tested = []
    for a, b in combinations(algorithms, 2):
        leads = np.array([_lead(m[a], m[b]) for m in medians.values() if a in m and b in m])
        if len(leads) > 1:
            tested.append((a, b, len(leads), leads[leads != 0]))
    p_values = [signed_rank_p_value(leads) for *_, leads in tested]
    return [
        SignedRanks(
            first=a,
            second=b,
            problems=count,
            wins=outcomes[a, b, "win"] + outcomes[b, a, "loss"],
            ties=outcomes[a, b, "tie"] + outcomes[b, a, "tie"],
            losses=outcomes[a, b, "loss"] + outcomes[b, a, "win"],
            p_value=p_value,
            adjusted_p_value=adjusted,
            outcome=_outcome(adjusted, bool(np.sign(leads) @ rankdata(abs(leads)) > 0)),
        )
        for (a, b, count, leads), p_value, adjusted in zip(
            tested, p_values, holm(p_values), strict=True
        )
    ]


def friedman(medians: Medians, algorithms: Sequence[str]) -> Friedman | None:
    """On the largest table with no hole. It takes three algorithms and two problems."""
    problems, names = _full_table(medians, algorithms)
    if not problems:
        return None
    ranks = rankdata([levels([medians[p][name] for name in names]) for p in problems], axis=1)
    test = friedman_test(ranks)
    means = zip(names, ranks.mean(axis=0).tolist(), strict=True)
    return Friedman(
        problems=problems,
        mean_ranks=dict(sorted(means, key=lambda entry: entry[1])),
        statistic=test.statistic,
        p_value=test.p_value,
        critical_difference=test.critical_difference,
        nemenyi={
            name: dict(zip(names, row, strict=True))
            for name, row in zip(names, test.nemenyi, strict=True)
        },
    )


def _full_table(medians: Medians, algorithms: Sequence[str]) -> tuple[list[str], list[str]]:
    sets = {frozenset(own).intersection(algorithms) for own in medians.values()}
    shared = {a & b for a in sets for b in sets}
    if sets:
        shared.add(frozenset.intersection(*sets))
    tables = [
        ([problem for problem, own in medians.items() if names <= own.keys()], sorted(names))
        for names in shared
        if len(names) > 2
    ]
    usable = [table for table in tables if len(table[0]) > 1]
    return max(usable, key=lambda table: (len(table[0]) * len(table[1]), table), default=([], []))


def _lead(first: float | None, second: float | None) -> float:
    if first is None or second is None:
        return _INFEASIBLE_DIFFERENCE * ((second is None) - (first is None))
    return 0.0 if ties(first, second) else (second - first) / max(abs(first), abs(second))


def _outcome(p_value: float, first_leads: bool) -> PairOutcome:
    return "tie" if p_value >= SIGNIFICANCE else "win" if first_leads else "loss"
