"""What every rival owes a fair comparison."""

import random
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from hbmo.budget import Budget
from hbmo.epoch import new_island, run_epoch
from hbmo.problem import Evaluation
from hbmo.problem.smooth import Pieces
from hbmo.rivals.aco import AntColony
from hbmo.rivals.cmaes import CmaEs
from hbmo.rivals.de import DifferentialEvolution
from hbmo.rivals.ep import EvolutionaryProgramming
from hbmo.rivals.ga import Genetic
from hbmo.rivals.gwo import GreyWolf
from hbmo.rivals.lshade import LShade
from hbmo.rivals.pso import ParticleSwarm
from hbmo.rivals.random import RandomSearch
from hbmo.rivals.sa import Annealing
from hbmo.rivals.slsqp import MultistartSlsqp
from hbmo.space import Space, Variable
from support.formulas import Bare, Constrained, box, search
from support.toys import Bowl

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

OWN_LOOP = [DifferentialEvolution(), CmaEs(), MultistartSlsqp()]
STEPPING = [
    LShade(),
    Genetic(),
    ParticleSwarm(),
    Annealing(),
    EvolutionaryProgramming(),
    AntColony(),
    GreyWolf(),
]
ALL = [*OWN_LOOP, *STEPPING, RandomSearch()]


def each(rivals):
    return pytest.mark.parametrize("rival", rivals, ids=lambda rival: type(rival).__name__)


def shifted_bowl(*columns):
    return sum((column - 1) ** 2 for column in columns)


@each(OWN_LOOP + STEPPING)
def test_bowl_whose_optimum_is_zero_is_solved(rival):
    assert search(Bare(box(4, -5, 5), shifted_bowl), 2000, algorithm=rival).objective < 1e-3


@each(OWN_LOOP + STEPPING)
def test_binding_limit_is_met_though_breaking_it_would_cost_nothing(rival):
    problem = Constrained(box(2, -5, 5), lambda x, y: x**2 + y**2, lambda x, y: [1e-3 * (2 - x)])
    ledger = search(problem, 3000, algorithm=rival)
    assert ledger.violation == 0
    assert ledger.objective == pytest.approx(4, rel=0.02)


@each(ALL)
def test_mixed_space_is_kept_to_and_searched(rival):
    variables = [
        Variable("fixed", 3, 3),
        Variable("tap", 0.9, 1.13, 0.05),
        Variable.categorical("kind", 4),
        Variable("one level", 1, 1.5, 1),
    ]
    problem = Bare(variables, lambda fixed, tap, kind, _: fixed - tap + (kind != 2))
    ledger = search(problem, 601, algorithm=rival)
    rows = np.concatenate(problem.batches)
    assert len(rows) == 601
    assert np.allclose(rows, problem.space.snap(rows), rtol=0, atol=1e-12)
    assert ledger.genes == pytest.approx([3, 1.1, 2, 1])


@each(ALL)
@pytest.mark.parametrize("variables", [[], box(2, 1, 1), box(1, 0, 3)], ids=["0", "fixed", "1"])
def test_so_is_one_with_next_to_nothing_to_choose(rival, variables):
    problem = Bowl()
    problem.space = Space(variables)
    problem.evaluate = lambda genes: Evaluation(genes.sum(axis=1), np.zeros(len(genes)))
    assert search(problem, 150, algorithm=rival).evaluations == 150


@each(OWN_LOOP + STEPPING)
def test_candidates_with_no_objective_are_left_behind(rival):
    class Diverging(Bowl):
        def evaluate(self, genes):
            beyond = np.maximum(genes[:, 0] - 30, 0)
            return Evaluation(np.where(beyond > 0, np.inf, (genes**2).sum(axis=1)), beyond)

    assert search(Diverging(2), 800, algorithm=rival).objective < 1


@each(OWN_LOOP + STEPPING)
def test_unit_of_the_objective_does_not_matter(rival):
    def best(unit):
        problem = Bare(box(3, -5, 5), lambda *x: unit * (1 + shifted_bowl(*x)))
        return search(problem, 500, algorithm=rival).genes

    assert np.array_equal(best(2.0**-20), best(2.0**20))


@each(ALL)
def test_guess_and_repair_are_those_of_the_problem(rival):
    class Helpful(Bowl):
        def guess(self, count, rng):
            return rng.uniform(40, 41, (count, 4))

        def repair(self, genes):
            return np.column_stack([np.full(len(genes), 7.0), genes[:, 1:]])

    guessed, uniform = Helpful(), Helpful()
    search(guessed, 200, algorithm=rival)
    search(uniform, 200, algorithm=replace(rival, use_guess=False))
    assert {row[0] for row in guessed.seen} == {7}
    assert np.array(guessed.seen)[:4, 1:] == pytest.approx(40.5, abs=0.5)
    assert np.ptp(np.array(uniform.seen)[:4, 1:]) > 50


@each(ALL)
def test_nothing_is_printed_written_or_drawn_globally(rival, tmp_path, monkeypatch, capfd):
    def global_states():
        return random.getstate(), str(np.random.get_state()[1:3])  # noqa: NPY002

    monkeypatch.chdir(tmp_path)
    before = global_states()
    for problem, evaluations in ((Bowl(2, floor=1, step=10), 600), (Bowl(310), 100)):
        search(problem, evaluations, algorithm=rival)
    assert global_states() == before
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


@each(OWN_LOOP)
def test_library_stops_at_the_target_in_one_epoch(rival):
    budget = Budget(evaluations=5000, target=1.0)
    island, _ = run_epoch(Bowl(), rival, budget, new_island(0, 0, 0, 5000), pause_after_seconds=0)
    assert island.state is None
    assert island.ledger.objective <= 1
    assert island.ledger.evaluations < 5000


@each(ALL)
def test_fault_in_the_problem_comes_through_as_it_is(rival):
    class Faulty(Bowl):
        def evaluate(self, genes):
            if len(self.seen) > 40:
                raise ValueError("the user's own words")
            return super().evaluate(genes)

    with pytest.raises(ValueError, match="the user's own words"):
        search(Faulty(), 600, algorithm=rival)


@each([*STEPPING, RandomSearch()])
def test_pausing_changes_nothing(rival):
    whole, paused, budget = Bowl(floor=5), Bowl(floor=5), Budget(evaluations=600)
    search(whole, 600, algorithm=rival)
    island = new_island(0, 0, 0, 600)
    while island.ledger.stop_reason(budget) is None:
        for array in (island.state or {}).values():
            array.flags.writeable = False
        island, _ = run_epoch(paused, rival, budget, island, pause_after_seconds=0)
    assert np.array_equal(whole.seen, paused.seen)


def test_grey_wolves_close_in_on_the_mean_of_the_three_best_as_the_budget_ends():
    problem = Bare(box(2, -5, 5), shifted_bowl)
    search(problem, 30, algorithm=GreyWolf(size=10, reach=1e-12))
    first, second, _ = problem.batches
    leaders = first[np.argsort(shifted_bowl(*first.T))[:3]]
    assert second == pytest.approx(np.tile(leaders.mean(axis=0), (10, 1)))
    problem = Bare(box(2, -5, 5), shifted_bowl)
    search(problem, 1000, algorithm=GreyWolf(size=10))
    early, late = (np.std(problem.batches[at], axis=0).mean() for at in (10, -1))
    assert late < early / 10


def test_cmaes_restarts_with_twice_the_population():
    problem = Bare(box(2, -5, 5), lambda x, y: 1 + shifted_bowl(x, y))
    search(problem, 3000, algorithm=CmaEs(size=6))
    assert list(dict.fromkeys(map(len, problem.batches)))[:3] == [6, 12, 24]


def test_slsqp_relaxes_rounds_and_leaves_a_zone():

    problem = Constrained(
        [Variable("x", 0, 5, 0.5), Variable("y", 0, 5), Variable("z", 0, 5)],
        lambda x, y, z: (x - 2.2) ** 2 + (y - 2.2) ** 2 + z,
        lambda x, y, z: [1 - z],
        Pieces({1: np.array([[0.0, 2.0], [3.0, 5.0]])}),
    )
    assert search(problem, 200, algorithm=MultistartSlsqp()).genes == pytest.approx([2, 2, 1])


def test_libraries_are_imported_only_when_a_search_needs_them():
    modules = ", ".join(type(rival).__module__ for rival in ALL)
    check = "assert not {'cma', 'pymoo', 'scipy.optimize'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", f"import sys, {modules}; {check}"], check=True)
