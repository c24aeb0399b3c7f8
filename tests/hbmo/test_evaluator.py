import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hbmo.budget import Budget
from hbmo.evaluator import BudgetMet
from hbmo.problem import Evaluation
from support.toys import Bowl, evaluator_of


def column(*values):
    return np.array(values, dtype=float)[:, None]


@given(st.integers(1, 60), st.integers(1, 25))
def test_cap_is_met_exactly_whatever_the_batch(cap, batch):
    problem = Bowl()
    evaluator, rng = evaluator_of(problem, evaluations=cap), np.random.default_rng(0)
    with pytest.raises(BudgetMet):  # noqa: PT012
        while True:
            evaluator.score(problem.space.sample(batch, rng))
    assert len(problem.seen) == evaluator.ledger.evaluations == cap
    assert evaluator.ledger.objective == min((row**2).sum() for row in problem.seen)


def test_curve_holds_the_evaluation_at_which_each_best_was_found():
    evaluator = evaluator_of(Bowl(1, floor=2))
    for batch in (column(0, 1, 0), column(9, 5, 7), column(8), column(3, 1)):
        evaluator.score(batch)
    assert evaluator.curve == [(2, 1, 1), (5, 25, 0), (8, 9, 0)]


def test_only_a_feasible_answer_meets_the_target():
    evaluator = evaluator_of(Bowl(1, floor=2), target=5)
    evaluator.score(column(1))
    evaluator.score(column(2))
    with pytest.raises(BudgetMet):
        evaluator.score(column(3))
    assert evaluator.ledger.stop_reason(Budget(target=5)) == "target"


def test_stall_counts_from_the_last_improvement():
    evaluator = evaluator_of(Bowl(1), stall=3)
    for value in (5, 6, 6, 4, 6, 6, 6):
        evaluator.score(column(value))
    with pytest.raises(BudgetMet):
        evaluator.score(column(0))


def test_spent_seconds_stop_a_search_once_it_has_an_answer():
    evaluator = evaluator_of(Bowl(1), seconds=1e-4)
    time.sleep(0.002)
    evaluator.score(column(1))
    with pytest.raises(BudgetMet):
        evaluator.score(column(0))


def test_probe_between_steps_counts_but_is_no_answer():
    evaluator = evaluator_of(Bowl(1, step=10))
    assert evaluator.probe(column(1, 20)).objective.tolist() == [1, 400]
    assert (evaluator.ledger.evaluations, evaluator.ledger.objective) == (2, 400)


def test_nan_rows_are_counted_and_rank_last():
    problem = Bowl(1)
    problem.evaluate = lambda _: Evaluation(np.array([np.nan, 1, 9]), np.array([0, np.nan, 4]))
    evaluator = evaluator_of(problem)
    bees = evaluator.score(column(1, 2, 3))
    assert (bees.violation > 0).all()
    assert (evaluator.ledger.nan_rows, evaluator.ledger.objective) == (2, 9)


def test_result_of_the_wrong_shape_is_named():
    problem = Bowl(1)
    problem.evaluate = lambda genes: Evaluation(genes, np.zeros(len(genes)))
    with pytest.raises(ValueError, match=r"shape \(2,\), not \(2, 1\)"):
        evaluator_of(problem).score(column(1, 2))


def test_a_long_batch_goes_in_parts_and_stops_when_the_time_is_up(monkeypatch):
    bowl = Bowl()
    # Each row takes a second.
    monkeypatch.setattr("hbmo.evaluator.perf_counter", lambda: float(len(bowl.seen)))
    evaluator, genes = evaluator_of(bowl, seconds=150), np.arange(400.0).reshape(100, 4) / 4
    assert evaluator.score(genes).objective.tolist() == (genes**2).sum(axis=1).tolist()
    with pytest.raises(BudgetMet):
        evaluator.score(genes)
    assert evaluator.evaluations == len(bowl.seen) == 164
