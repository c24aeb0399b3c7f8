"""Cheap pricing in the budget, and mating in the colony, on a problem of independent parts."""

from math import ceil

import numpy as np
import pytest

from hbmo.archipelago import Archipelago, new_run
from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.migration import Islands
from hbmo.operators.crew import Crew
from hbmo.operators.recombination import Recombination
from hbmo.problem import Evaluation
from hbmo.problem.pricing import Priced
from hbmo.space import Space, Variable
from hbmo.workers.annealing import Annealer
from support.toys import run_to_end

ONE_COLONY = Islands()


class Dice:
    """The sum of 30 dice. A walk throws them all, and a crossing keeps the lower of each pair."""

    space = Space(Variable.categorical(f"die {number}", 6) for number in range(30))
    walk_cost = 20.25

    def __init__(self, error=0.0):
        self.neighbourhood, self.error = self, error
        self.evaluated = self.priced = self.cost = 0

    def evaluate(self, genes):
        self.evaluated += len(genes)
        return Evaluation(1 + genes.sum(axis=1), np.zeros(len(genes)))

    def anneal(self, genes, heat, allowance, rng):
        return self._priced(rng.integers(6, size=30).astype(float), min(allowance, 20.25))

    def cross(self, mother, father, allowance, rng):
        return self._priced(np.minimum(mother, father), 0.5)

    def _priced(self, genes, cost):
        self.priced, self.cost = self.priced + 100, self.cost + cost
        return Priced(genes, 1 + genes.sum() + self.error, 100, cost)


def finished(problem, evaluations, islands=ONE_COLONY, pause=np.inf, **settings):
    algorithm = Hbmo(**{"nursing": Crew({"annealing": Annealer()})} | settings)
    islands = islands.fitted_to(problem, [algorithm])
    run = Archipelago(new_run(0, 0, islands.count, evaluations), islands, Budget(evaluations), 0, 0)
    return run_to_end(run, problem, algorithm, pause).ledger


@pytest.mark.parametrize("evaluations", [40, 333, 1_000])
def test_fractions_add_up_to_exactly_the_cap_wherever_the_search_pauses(evaluations):
    ledger = finished(problem := Dice(), evaluations)
    assert ledger.evaluations == problem.evaluated + ceil(problem.cost) == evaluations
    assert ledger.evaluations + ledger.priced == problem.evaluated + problem.priced
    assert np.array_equal(finished(Dice(), evaluations, pause=0).genes, ledger.genes)


def test_mating_joins_what_each_walk_got_right():
    assert finished(Dice(), 1_200).objective == 1
    assert finished(Dice(), 1_200, breeding=Recombination(crossings=0)).objective > 20


def test_arriving_queens_mate_with_the_residents():
    mated, challenged, apart = (
        finished(Dice(), 600, islands).objective
        for islands in (Islands(4), Islands(4, arrival="challenge"), Islands(4, "none"))
    )
    assert mated < min(challenged, apart)


def test_annealing_that_misprices_leaves_most_of_the_budget_to_the_colony():
    exact, inexact = Dice(), Dice(error=1.0)
    finished(exact, 3_000), finished(inexact, 3_000)
    assert inexact.cost < 1_500 < exact.cost
