import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hbmo import front as fronts
from hbmo.budget import Budget
from hbmo.evaluator import Evaluator, Ledger
from hbmo.front import Front, joined
from hbmo.problem import Evaluation
from hbmo.space import Space, Variable


def front_of(criteria):
    return Front(np.arange(len(criteria), dtype=float)[:, None], np.array(criteria, dtype=float))


@given(st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=1, max_size=40), st.integers(1, 9))
def test_front_holds_the_first_of_each_undominated_point_in_any_batches(points, batch):
    met, front = front_of(points), None
    for start in range(0, len(points), batch):
        rows = slice(start, start + batch)
        front = joined(front, Front(met.genes[rows], met.criteria[rows]))
    undominated = {
        p for p in points if not any(q != p and all(np.less_equal(q, p)) for q in points)
    }
    assert front.genes[:, 0].tolist() == sorted(map(points.index, undominated))


def test_rounding_noise_is_no_tradeoff():
    front = joined(None, front_of([(5, 0.06), (6, 0.06 - 1e-12), (7, 0.06 - 1e-7)]))
    assert front.criteria[:, 0].tolist() == [5, 7]


def test_full_front_drops_crowded_points_and_keeps_the_extremes(monkeypatch):
    monkeypatch.setattr(fronts, "MOST_POINTS", 4)
    front = joined(None, front_of([(x, -x) for x in (0, 50, 51, 52, 100)]))
    assert front.criteria[:, 0].tolist() == [0, 50, 52, 100]


class Opposed:
    space = Space([Variable.categorical("x", 10)])

    def evaluate(self, genes):
        x = genes[:, 0]
        return Evaluation(x, np.maximum(x - 6, 0), criteria=np.column_stack((x, -x)))


def test_only_feasible_candidates_on_their_steps_enter():
    evaluator = Evaluator(Opposed(), Budget(9), Ledger(9))
    evaluator.score(np.array([[8.0], [2.0]]))
    evaluator.probe(np.array([[3.5], [4.0]]))
    assert evaluator.ledger.front.genes.tolist() == [[2], [4]]
