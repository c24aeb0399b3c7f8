from itertools import product

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hbmo.problem.moves import StagedEvaluation
from hbmo.space import Space, Variable
from support.formulas import search


class Tolls:
    """Every state has a random toll, so no neighbour tells anything of another. Some are barred."""

    def __init__(self, seed, stages, most, barred):
        rng = np.random.default_rng(seed)
        self.space = Space(
            (Variable.integer(f"x{at}", 0, most[at % 2]) for at in range(2 * stages)), (stages, 2)
        )
        self.tolls = rng.random((stages, stages * most[0] + 1, stages * most[1] + 1, 2))
        self.tolls[..., 0] *= rng.random(self.tolls.shape[:3]) < barred
        self.moves = {"anywhere": lambda _, count, rng: self.space.sample(count, rng)}
        self.rows = 0

    def evaluate(self, genes):
        self.rows += len(genes)
        states = genes.astype(int).reshape(-1, *self.space.shape).cumsum(axis=1)
        stages = self.tolls[np.arange(len(self.tolls)), states[..., 0], states[..., 1]]
        violation, objective = stages.sum(axis=1).T
        return StagedEvaluation(objective, violation, stages=stages)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.5, 1]))
def test_splicing_finds_the_best_of_all_paths_in_few_evaluations(seed, barred):
    tolls = Tolls(seed, stages=5, most=(2, 2), barred=barred)
    found = search(tolls, 1500, seed)
    assert tolls.rows == found.evaluations

    every = tolls.evaluate(np.array(list(product(range(3), repeat=10))))
    best = np.lexsort((every.objective, every.violation))[0]
    assert (found.violation, found.objective) == (every.violation[best], every.objective[best])


def test_states_with_no_objective_are_passed_round():
    tolls = Tolls(0, stages=4, most=(1, 2), barred=0)
    tolls.tolls[1:3, ::2, :, 1] = np.nan
    every = tolls.evaluate(np.array(list(product(range(2), range(3), repeat=4))))
    assert search(tolls, 300).objective == np.nanmin(every.objective)


def test_one_stage_is_a_path_too():
    tolls = Tolls(0, stages=1, most=(5, 5), barred=0)
    assert search(tolls, 300).objective == tolls.tolls[..., 1].min()
