"""The barrier worker on a program that is no grid: a ball's nearest point to another."""

from dataclasses import replace

import numpy as np
import pytest

from hbmo.archipelago import Archipelago, new_run
from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.interior_point.analysis import Analysis
from hbmo.interior_point.conflicts import Conflicts
from hbmo.migration import Islands
from hbmo.problem import Evaluation
from hbmo.problem.sparse import BASE, HARD, Cause, Derivatives, Structure
from hbmo.space import Space, Variable
from hbmo.workers.barrier import search
from support.toys import run_to_end

AIM = np.array([3.0, 4.0, 0.0])


class Ball:
    """Scenario k keeps gene `caps[k][0]` times `caps[k][1]` at or below `caps[k][2]`."""

    is_large, most_exact = True, 9
    gene_variables, gene_scale = np.arange(3), np.ones(3)

    def __init__(self, step=0.0, zone=None, caps=(), least=-5.0):
        self.space = Space(Variable(name, least, 5, step * (name == "x")) for name in "xyz")
        self.caps, self.zone, self.scenario_count = np.reshape(caps, (-1, 3)), zone, len(caps)
        self.pieces = {1: np.array([[least, zone[0]], [zone[1], 5]])} if zone else {}
        self.sparse_model, self.rippled = self, np.zeros(len(self.pieces), bool)
        self.programs, self.evaluated = [], 0

    def evaluate(self, genes):
        self.evaluated += len(genes)
        outside = np.maximum((genes**2).sum(axis=1) - 1 - 1e-7, 0)
        if self.zone:
            outside += np.minimum(genes[:, 1] - self.zone[0], self.zone[1] - genes[:, 1]).clip(0)
        broken = [np.count_nonzero(self.scenario_violations(row)) for row in genes]
        return Evaluation(
            ((genes - AIM) ** 2).sum(axis=1), 10 * outside + broken + 9 * (outside > 0)
        )

    def scenario_violations(self, genes):
        at, sign, cap = self.caps.T
        return np.maximum(sign * genes[at.astype(int)] - cap - 1e-7, 0)

    def iteration_cost(self, whole):
        return 2.5

    def program(self, whole, sketched=(), near=None):
        """A sketch asks for more than its scenario does."""
        self.programs.append([*whole, *sketched])
        return BallProgram(self, [*whole, *sketched], len(whole))


class BallProgram:
    def __init__(self, ball, scenarios, whole):
        vars(self).update({key: getattr(ball, key) for key in ("pieces", "rippled", "gene_scale")})
        self.gene_variables, self.iteration_cost = ball.gene_variables, ball.iteration_cost(whole)
        at, self._signs, caps = ball.caps[scenarios].T
        caps[whole:] -= 0.7
        self._at, own, rows = at.astype(int), np.arange(3), 1 + len(scenarios)
        self.structure = Structure(
            variables=3,
            lower=np.r_[ball.space.lower, np.full(rows, -np.inf)],
            upper=np.r_[ball.space.upper, 1.0, caps],
            owner=np.array([HARD] * 3 + [BASE] + scenarios),
            jacobian=(np.r_[0, 0, 0, 1:rows], np.r_[own, self._at]),
            hessian=(own, own),
        )

    def start(self, genes):
        return np.zeros(3) if genes is None else genes

    def derivatives(self, point, pieces, weight, multipliers):
        return Derivatives(
            objective=((point - AIM) ** 2).sum(),
            rows=np.r_[point @ point, self._signs * point[self._at]],
            gradient=2 * (point - AIM),
            jacobian=np.r_[2 * point, self._signs],
            hessian=np.full(3, 2 * weight + 2 * multipliers[0]),
        )


def finished(problem, evaluations=10**5, pause=np.inf, islands=1, until_converged=True):
    budget = Budget(evaluations, until_converged=until_converged)
    run = Archipelago(new_run(0, 0, islands, evaluations), Islands(count=islands), budget, 0, 0)
    return run_to_end(run, problem, Hbmo(size=4), pause)


@pytest.mark.parametrize("islands", [1, 2])
def test_it_finds_the_optimum_and_ends_the_run(islands):
    run = finished(ball := Ball(), islands=islands)
    assert run.ledger.genes == pytest.approx([0.6, 0.8, 0], abs=1e-5)
    assert run.stop_reason == "convergence"
    assert ball.evaluated + 25 < run.ledger.evaluations < 500


@pytest.mark.parametrize("evaluations", [9, 20, 33, 400])
def test_a_given_budget_is_spent_exactly(evaluations):
    run = finished(Ball(step=0.25), evaluations, until_converged=False)
    assert (run.ledger.evaluations, run.stop_reason) == (evaluations, "evaluations")


def test_steps_and_a_zone_are_searched_beyond_their_rounding():
    # Rounded, y is 0.9 and x 0.5, which lies outside the ball.
    ledger = finished(Ball(step=0.25, zone=(0.65, 0.9))).ledger
    assert ledger.genes == pytest.approx([0.75, 0.65, 0], abs=1e-3)


def test_only_scenarios_that_bind_come_in_and_a_hopeless_one_stays_out():
    ball = Ball(caps=[(0, 1, 0.28), (1, 1, 2.0), (2, -1, -3.0)])
    ledger = finished(ball).ledger
    assert ledger.genes == pytest.approx([0.28, 0.96, 0], abs=1e-4)
    assert ball.programs[-1] == [0]
    assert not any(1 in scenarios for scenarios in ball.programs)


def test_of_two_scenarios_in_conflict_one_is_met():
    ball = Ball(caps=[(2, 1, -0.5), (2, -1, -0.25)])
    assert np.count_nonzero(ball.scenario_violations(finished(ball).ledger.genes)) == 1


def test_a_conflict_that_lies_only_in_a_sketch_gives_nothing_up():
    ball = Ball(caps=[(2, 1, -0.5), (0, 1, -0.3)])
    ball.most_exact = 1
    assert not ball.scenario_violations(finished(ball).ledger.genes).any()


CAPS = [(2, 1, -3.0), (2, 1, -0.5), (0, 1, 0.1), (1, 1, 0.1), (2, -1, -0.25), (0, -1, -0.05)]


@pytest.mark.parametrize(("most_exact", "last"), [(1, Cause.NOT_ALONE), (9, Cause.NONE)])
def test_a_broken_scenario_is_hopeless_or_in_a_conflict_or_neither(most_exact, last):
    ball, genes = Ball(caps=CAPS), np.array([0.0, 0.0, 0.3])
    ball.most_exact = most_exact
    assert np.flatnonzero(ball.scenario_violations(genes)).tolist() == [0, 1, 5]
    assert Conflicts(ball, ball.space, genes, 1e4).diagnose([0, 1, 5]) == [
        (Cause.ALONE, ()),
        (Cause.CONFLICT, [4]),
        (last, ()),
    ]


def test_no_cause_is_claimed_without_the_work_or_blamed_on_a_scenario_for_the_base():
    ball, outside = Ball(caps=CAPS), Ball(caps=CAPS, least=0.7)
    assert Conflicts(ball, ball.space, np.zeros(3), 9).diagnose([0]) == [(Cause.UNKNOWN, ())]
    assert Conflicts(outside, outside.space, np.ones(3), 1e4).diagnose([1]) == [(Cause.BASE, ())]


def test_with_nothing_feasible_it_ends_at_the_least_violation():
    assert finished(Ball(least=0.7)).ledger.genes == pytest.approx([0.7] * 3, abs=1e-4)


def test_a_run_that_pauses_in_mid_solve_ends_as_one_that_does_not(monkeypatch):
    monkeypatch.setattr(search, "_ENTRIES_IN_A_TURN", 80)
    keys = {"step": 0.25, "zone": (0.65, 0.9), "caps": [(0, 1, 0.6)]}
    whole, paused = (finished(Ball(**keys), 900, pause) for pause in (np.inf, 0.0))
    assert whole.state.islands[0].generation > 10
    assert paused.state.curve == whole.state.curve
    assert replace(paused.ledger, seconds=0, genes=0) == replace(whole.ledger, seconds=0, genes=0)


def test_multiplier_is_what_a_wider_ball_would_save():
    program, none = Ball().program([]), np.empty(0, int)
    bounds = program.structure.lower, program.structure.upper
    # The objective is (5 - r) ** 2, and the limit is on r ** 2.
    assert Analysis(program, bounds, none, 100).optimum().multipliers[3] == pytest.approx(4, 1e-4)
