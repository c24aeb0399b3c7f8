"""The sentence that opens a problem: who won, and whether significantly."""

from collections.abc import Sequence

from hbmo_tracking.report.analysis import ProblemAnalysis, listed
from hbmo_tracking.report.comparisons import PairComparison
from hbmo_tracking.report.measures import ranking_median
from hbmo_tracking.report.tables import precise, rough
from hbmo_tracking.statistics import levels

_LONGEST_LIST = 80


def verdict(own: ProblemAnalysis) -> str:
    leader, *others = own.groups
    summary, median = own.summaries[leader.label], ranking_median(leader)
    if own.best is None or summary.median is None:
        found = f"only {own.best[0].label} ever found" if own.best else "no run found"
        return f"Nobody won: {found} a feasible answer."
    standing = f"a median of {precise(summary.median)}"
    if own.problem.tradeoffs:
        standing = f"a median hypervolume of {precise(-summary.median)}"
    if summary.feasible < summary.runs:
        standing += f" over its {summary.feasible:,} feasible of {summary.runs:,} runs"
    if not others:
        return f"Only {leader.label} ran here, with {standing}."
    objectives = [value for group in own.groups for value in group.objectives]
    if median is not None and max(levels(objectives)) == 0:
        reached = precise(own.problem.shown(median) or 0.0)
        return f"Nobody won: every run of all {len(own.groups)} algorithms reached {reached}."
    won, tied, lost = (
        [pair for pair in own.pairs if pair.first == leader.label and pair.outcome == outcome]
        for outcome in ("win", "tie", "loss")
    )
    findings = []
    if won:
        findings.append(f"significantly better than {_opponents(won, len(others), 'all')}")
    if tied:
        findings.append(
            f"not significantly different from {_opponents(tied, len(others), 'any of the')}"
        )
    if lost:
        findings.append(f"significantly worse than {_opponents(lost, len(others), 'all')}")
    opening = f"{leader.label} won"
    if tied or lost:
        opening = f"{'No single winner' if won else 'Nobody won'}: {leader.label} leads"
    text = f"{opening}, with {standing}, and is {', but '.join(findings)}."
    if tied and own.has_too_few_runs:
        text += " So few runs may hide even a clear difference."
    if not all(pair.equal_budgets for pair in (*won, *tied, *lost)):
        text += " The budgets are unequal."
    return text


def _opponents(pairs: Sequence[PairComparison], others: int, every: str) -> str:
    """With the adjusted p-value that is nearest to the other finding."""
    p_values = [pair.adjusted_p_value for pair in pairs]
    sign, p_value = ("≥", min(p_values)) if pairs[0].outcome == "tie" else ("≤", max(p_values))
    sign = sign if len(set(p_values)) > 1 else "="
    whom = listed(pair.second for pair in pairs)
    if len(pairs) > 2 and len(whom) > _LONGEST_LIST:
        whom = f"{len(pairs)} of the {others} others"
    if len(pairs) == others > 2:
        whom = f"{every} {others} others"
    return f"{whom} (p {sign} {rough(p_value)})"
