"""The kernel against pandapower and the published optima, on the PGLib files."""

import numpy as np
import pytest

from hbmo_problems.grid.reference import PandapowerFlow
from hbmo_problems.opf.search import OpfProblem
from support.pglib import pglib_model, pglib_names
from support.reference_data import reference_values
from support.set_points import solve_set_points, voltages_pu

pytestmark = pytest.mark.parametrize("name", pglib_names())


def test_voltages_match_pandapower_at_the_reference_solution(name):
    model, solution = pglib_model(name), reference_values("opf")[name]["solution"]
    set_points = solution["p_mw"], solution["vm_pu"]
    ours = voltages_pu(solve_set_points(model.network, model.slack, *set_points))[0]
    theirs = PandapowerFlow(model.network, model.slack).solve(*set_points).voltage_pu
    difference_pu = np.abs(ours - theirs).max()
    print(f"\n{name}: voltages differ by at most {difference_pu:.1e} pu")
    assert difference_pu < 1e-8


def test_the_reference_solution_is_feasible_at_its_cost(name):
    problem, reference = OpfProblem(pglib_model(name)), reference_values("opf")[name]
    result = problem.evaluate(problem.encode(reference["solution"])[np.newaxis])
    assert result.objective[0] == pytest.approx(reference["objective"], rel=1e-8)
    assert result.violation[0] == 0


def test_most_guesses_converge(name):
    problem = OpfProblem(pglib_model(name))
    share = np.isfinite(problem.evaluate(problem.guess(1000, np.random.default_rng(1))).objective)
    print(f"\n{name}: {share.mean():.1%} of guesses converge")
    assert share.mean() > 0.7
