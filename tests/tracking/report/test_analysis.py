from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hbmo_tracking.report.analysis import analyse
from hbmo_tracking.report.measures import quartile_curves
from hbmo_tracking.report.records import (
    ComparedProblem,
    FinishedRun,
    Reference,
    ReportInput,
    RunGroup,
)
from hbmo_tracking.report.tables import summary
from hbmo_tracking.report.verdict import verdict


def run(*progress):
    return FinishedRun(
        0, 0, progress[-1][1] if progress else None, 1000, 0.1, progress, verified=True
    )


def group(label, objectives):
    runs = [run() if value is None else run((10, float(value))) for value in objectives]
    return RunGroup(label, runs, {"evaluations": 1000})


def findings_on(*problems):
    """Each problem is its algorithms' objectives, by name."""
    groups = ([group(*entry) for entry in problem.items()] for problem in problems)
    return analyse(
        ReportInput([ComparedProblem(f"p{n}", "cost", own) for n, own in enumerate(groups)])
    )


def test_like_runs_tie_and_clearly_better_ones_win():
    a, b, c = np.random.default_rng(0).normal([[100], [100], [95]], size=(3, 20))
    findings = findings_on({"a": a, "b": b, "c": c})
    counts = {row.algorithm: (row.wins, row.ties, row.losses) for row in findings.standings}
    assert counts == {"c": (2, 0, 0), "a": (0, 1, 1), "b": (0, 1, 1)}
    assert findings.warnings == []


def test_infeasible_runs_rank_last_and_enter_no_average():
    (own,) = findings_on({"lucky": [1, 3, *[None] * 18], "steady": range(10, 30)}).problems
    lucky, (pair,) = own.summaries["lucky"], own.pairs
    assert (lucky.mean, lucky.worst, lucky.feasible_share, lucky.median_gap) == (2, 3, 0.1, 100)
    assert (pair.first, pair.outcome, pair.a12) == ("steady", "win", 0.9)


LOW, ALSO_LOW, HIGH = range(10, 20), np.arange(10.5, 20), range(30, 40)


@pytest.mark.parametrize(
    ("objectives", "words"),
    [
        (
            {"b": HIGH, "a": LOW},
            "a won, with a median of 14.50000, and is significantly better than b (p = 1.08e-05).",
        ),
        ({"a": LOW, **dict.fromkeys("bcd", HIGH)}, "significantly better than all 3 others"),
        ({"a": LOW, "b": ALSO_LOW}, "Nobody won: a leads"),
        ({"a": LOW, "b": ALSO_LOW, "c": HIGH}, "), but not significantly different from b (p"),
        ({"a": [1, 2], "b": [3, 4]}, "So few runs may hide"),
        ({"a": [5, 5], "b": [5 + 1e-9]}, "Nobody won: every run of all 2 algorithms reached 5.0"),
        ({"a": [None], "b": [None]}, "Nobody won: no run found a feasible answer."),
        ({"a": [1, None]}, "Only a ran here, with a median of 1.000000 over its 1 feasible of 2"),
    ],
)
def test_the_verdict_says_who_won_and_whether_significantly(objectives, words):
    assert words in verdict(findings_on(objectives).problems[0])


def test_the_best_of_each_problem_is_bold_with_its_ties_and_luck_wins_no_average():
    first = {"steady": [10, 20, 30], "twin": [10, 20 + 1e-9, 31], "lucky": [1, None, None]}
    table = summary(findings_on(first, {"a": [500], "b": [600]}, {"alone": [1]}).problems)
    bold = {
        row[1].text: [c.name for c, cell in zip(table.columns, row, strict=True) if cell.best]
        for row in table.texts()
    }
    assert bold == {
        "steady": ["median", "mean", "worst"],
        "twin": ["median"],
        "lucky": ["best"],
        "a": ["best", "median", "mean", "worst"],
        "b": [],
        "alone": [],
    }


def test_expected_running_time_charges_for_the_runs_that_fail():
    runs = [run((100, 105.0), (300, 100.5)), run((200, 100.05)), run()]
    problem = ComparedProblem(
        "p", "cost", [RunGroup("a", runs, {})], Reference("p", 100, "proven", "sums")
    )
    targets = analyse(ReportInput([problem])).problems[0].summaries["a"].targets
    assert [target.expected_evaluations for target in targets] == [650, 750, 2200, None, None]


@pytest.mark.parametrize(("best", "other", "gap"), [(-200, -100, 50), (0, 3, 3)])
def test_a_gap_is_positive_below_zero_and_a_difference_at_zero(best, other, gap):
    (own,) = findings_on({"a": [best], "b": [other]}).problems
    assert own.summaries["b"].median_gap == gap


@given(st.lists(st.floats(-1e3, 1e3), min_size=1, max_size=9))
def test_bands_are_numpys_quartiles_once_all_runs_are_feasible(values):
    before, after = quartile_curves(group("a", values).runs, np.array([9.0, 10.0])).T
    assert before.tolist() == [inf] * 3
    assert after == pytest.approx(np.quantile(values, [0.25, 0.5, 0.75]))


def test_a_steady_order_on_eight_problems_of_any_scale_gives_the_textbook_figures():
    problems = [{"a": [10**n], "b": [(2 + n) * 10**n], "c": [None]} for n in range(8)]
    findings = findings_on(*problems, {"a": [1], "stray": [2]})
    friedman = findings.friedman
    assert friedman.mean_ranks == {"a": 1, "b": 2, "c": 3}
    assert friedman.statistic == pytest.approx(16)
    assert friedman.p_value < 1e-4
    assert friedman.nemenyi["a"]["c"] < 0.05 < friedman.nemenyi["a"]["b"]
    tests = [(t.first, t.second, t.p_value, t.outcome) for t in findings.signed_ranks]
    assert tests == [(*pair, pytest.approx(2 / 2**8), "win") for pair in ("ab", "ac", "bc")]
    assert any("leaves out stray and p8" in warning for warning in findings.warnings)


def test_algorithms_that_all_reach_every_optimum_are_not_different():
    findings = findings_on(*[{"a": [5], "b": [5 + 1e-9], "c": [5 + 2e-9]}] * 8)
    assert {findings.friedman.p_value, *(test.p_value for test in findings.signed_ranks)} == {1}


def test_among_very_many_algorithms_the_leader_meets_each_other():
    (own,) = findings_on({f"a{n}": range(4 * n, 4 * n + 4) for n in range(30)}).problems
    assert [(pair.first, pair.adjusted_p_value) for pair in own.pairs] == [("a0", 1)] * 29
