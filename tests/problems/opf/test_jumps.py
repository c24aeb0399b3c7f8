"""A run ends on an answer that both solvers confirm, where a user's function jumps."""

from dataclasses import replace

import numpy as np
import pytest

from hbmo.budget import Budget
from hbmo.epoch import new_island, run_epoch
from hbmo.user_code import UserCode
from hbmo_experiments.jobs.verification import verified_result
from hbmo_problems.opf.settings import BuiltinCase
from support.opf_searches import searched, two_fuel_case
from support.searches import config_of


def case_with(**functions):
    codes = {key: UserCode(function) for key, function in functions.items()}
    return BuiltinCase("ieee30", False, False, True, **codes).load()


def test_cost_with_two_fuels_ends_on_the_cheap_side_of_both_jumps():
    result = searched(two_fuel_case(), 6000)
    assert (result.verified, result.feasible) == (True, True)
    assert result.objective <= 646.41
    assert 139.999 < result.details["slack_p_mw"] < 140 - 1e-6


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("key", ["term", "constraints"])
@pytest.mark.parametrize(
    ("quantity", "column"),
    [("gen_p_mw", 0), ("gen_q_mvar", 2), ("vm_pu", 20), ("va_degree", 9), ("s_mva", 4)],
)
def test_nearest_feasible_point_to_a_jump_is_on_the_same_side_for_pandapower(
    quantity, column, key, side, segment
):
    seen = []
    watching = case_with(term=lambda s: seen.append(getattr(s, quantity)[:, column]) or s.loss_mw)
    watching.problem.evaluate(segment)
    threshold = seen[0].mean()
    case = case_with(
        **{key: lambda s: np.sign(side * (getattr(s, quantity)[:, column] - threshold))}
    )
    cheap, dear = segment[np.argsort(side * seen[0])]
    reference = case.problem.evaluate(cheap[None]).objective[0]
    for _ in range(60):
        found = case.problem.evaluate((middle := (cheap + dear) / 2)[None])
        if found.violation[0] == 0 and found.objective[0] < reference + 1:
            cheap, objective = middle, found.objective[0]
        else:
            dear = middle
    verdict = case.verify(case.decode(cheap))
    assert verdict.feasible
    assert verdict.objective == pytest.approx(objective, rel=1e-9)
    watching.problem.evaluate(cheap[None])
    assert 1e-9 < side * (threshold - seen[-2][0]) < 1e-4


@pytest.fixture(scope="module")
def segment():
    """Two feasible candidates near each other."""
    case = BuiltinCase("ieee30", False, False, True).load()
    genes = case.problem.guess(400, np.random.default_rng(0))
    first = genes[case.problem.evaluate(genes).violation.argmin()]
    ends = np.array([first, first + 1e-4 * case.problem.space.span * (np.arange(17) < 5)])
    assert not case.problem.evaluate(ends).violation.any()
    return ends


def test_steep_but_smooth_function_leaves_a_candidate_feasible(segment):
    case = case_with(term=lambda s: 1e6 * s.gen_p_mw[:, 0] + 1e9 * s.vm_pu[:, 20])
    assert not case.problem.evaluate(segment).violation.any()


def test_where_a_search_pauses_changes_nothing_and_a_misread_still_shows():
    case = case_with(term=lambda s: 50.0 * (s.gen_p_mw[:, 0] > 150))
    search = case.problem, config_of("ieee30_smooth").algorithm, Budget(evaluations=2500)
    paused = new_island(0, 0, 0, 2500)
    whole, _ = run_epoch(*search, paused)
    while paused.ledger.evaluations < 2500:
        paused, _ = run_epoch(*search, paused, pause_after_seconds=0)
    assert paused.ledger.runners_up.tolist() == whole.ledger.runners_up.tolist()
    assert replace(paused.ledger, genes=0, runners_up=0, seconds=0) == replace(
        whole.ledger, genes=0, runners_up=0, seconds=0
    )
    result = verified_result(case, 0, whole.ledger, "evaluations")
    assert (result.verified, result.details["slack_p_mw"]) == (True, pytest.approx(150, abs=1e-3))
    misread = case_with(term=lambda s: 50.0 * (s.gen_p_mw[:, 0] > 149.99))
    assert verified_result(misread, 0, whole.ledger, "evaluations").verified is False
