import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.epoch import new_island, run_epoch
from hbmo_problems.case import Case
from hbmo_problems.hydrothermal.search.kernels import cascade_of
from hbmo_problems.hydrothermal.search.schedules import find_anchor
from hbmo_problems.hydrothermal.settings import PARTS
from hbmo_problems.hydrothermal.verify import HydrothermalVerifier
from support.hydrothermal_cases import REFERENCE, builtin_case, made_model

seeds = st.integers(0, 10_000)
models = st.builds(made_model, seeds, st.integers(1, 6), st.integers(1, 30), st.booleans())
cases = st.sampled_from(list(REFERENCE)).map(builtin_case) | models.map(
    lambda model: Case(PARTS, model, "")
)


def candidates(problem, seed, count=4):
    """Uniform ones, ones at the corners of the space, and guesses."""
    space, rng = problem.space, np.random.default_rng(seed)
    corners = np.where(
        rng.random((count, len(space))) < rng.random((count, 1)), space.lower, space.upper
    )
    return np.vstack((space.sample(count, rng), corners, problem.guess(count, rng)))


@given(cases, seeds)
def test_fast_path_agrees_with_the_verifier_in_the_limits_own_units(case, seed):
    raw = candidates(case.problem, seed)
    genes = np.vstack((raw, case.problem.repair(raw)))
    fast = case.problem.evaluate_in_detail(genes)
    for row, candidate in enumerate(genes):
        verdict = case.verify(case.decode(candidate))
        amounts = [float(text.rpartition(" by ")[2].split()[0]) for text in verdict.violations]
        assert fast.objective[row] == pytest.approx(verdict.objective, rel=1e-11)
        assert fast.violation[row] == pytest.approx(sum(amounts), rel=5e-3, abs=0)
        smooth_limit_broken = any("zone" not in sentence for sentence in verdict.violations)
        assert (fast.constraints[row].max() > 1e-9) == smooth_limit_broken


@given(cases, seeds)
def test_row_does_not_depend_on_its_batch(case, seed):
    problem, genes = case.problem, candidates(case.problem, seed)
    together, repaired = problem.evaluate_in_detail(genes), problem.repair(genes)
    for row, candidate in enumerate(genes):
        alone = problem.evaluate(candidate[None])
        assert alone.objective[0] == together.objective[row]
        assert alone.violation[0] == together.violation[row]
        assert np.array_equal(problem.repair(candidate[None])[0], repaired[row])
    assert len(problem.evaluate_in_detail(problem.repair(genes[:0])).constraints) == 0


@given(cases, seeds)
def test_repair_keeps_every_limit_on_water_and_is_idempotent(case, seed):
    problem, genes = case.problem, candidates(case.problem, seed)
    before, repaired = genes.copy(), problem.repair(genes)
    assert np.array_equal(genes, before)
    assert np.array_equal(problem.space.clip(repaired), repaired)
    assert np.array_equal(problem.repair(repaired), repaired)
    for candidate in repaired:
        replayed = case.verifier.replay(case.decode(candidate))
        assert [text for text in replayed.verdict.violations if "output" not in text] == []
        for own in replayed.plants:
            assert own.volume[-1] == pytest.approx(own.plant.volume_end, abs=2e-9)


def test_repair_spreads_a_surplus_evenly():
    genes = np.reshape(REFERENCE["cascade4_strict"]["solution"]["discharge"], (1, -1))
    too_much = genes.copy()
    too_much[0, :24] += 0.1
    repaired = builtin_case("cascade4_strict").problem.repair(too_much)
    assert repaired == pytest.approx(genes, abs=1e-7)


def test_end_volume_out_of_reach_gives_a_warning_and_no_feasible_schedule():
    model = builtin_case("cascade4").model
    dry = replace(model.plants[0], inflow=(1.0,) * 24)
    case = Case(PARTS, replace(model, plants=(dry, *model.plants[1:])), "")
    repaired = case.problem.repair(candidates(case.problem, 0))
    assert "No schedule" in case.warnings[0]
    assert np.array_equal(case.problem.repair(repaired), repaired)
    assert (case.problem.evaluate(repaired).violation > 0).all()


@given(cases, seeds)
def test_moves_stay_in_the_space_and_shifts_keep_each_plants_total(case, seed):
    problem, rng = case.problem, np.random.default_rng(seed)
    genes = problem.repair(problem.guess(1, rng))[0]
    for name, move in problem.moves.items():
        neighbours = move(genes, 8, rng)
        assert np.array_equal(problem.space.clip(neighbours), neighbours)
        if name == "shift":
            change = (neighbours - genes).reshape(8, *problem.space.shape).sum(axis=2)
            assert change == pytest.approx(0, abs=1e-9)


def test_search_nears_the_proven_optimum_of_the_convex_case():
    case, budget = builtin_case("cascade4_strict"), 15_000
    island, _ = run_epoch(
        case.problem, Hbmo(), Budget(evaluations=budget), new_island(0, 0, 0, budget)
    )
    verdict = case.verify(case.decode(island.ledger.genes))
    assert verdict.feasible
    assert verdict.objective == pytest.approx(REFERENCE["cascade4_strict"]["objective"], rel=1e-4)


@given(seeds)
def test_cost_less_its_ripple_is_the_cost_without_valve_points(seed):
    rippled, smooth = builtin_case("cascade4_zones_valve"), builtin_case("cascade4_zones")
    genes = candidates(rippled.problem, seed)
    result = rippled.problem.evaluate_in_detail(genes)
    expected = [smooth.verify(smooth.decode(row)).objective for row in genes]
    assert result.objective - result.ripple.height == pytest.approx(expected, rel=1e-11)
    heights = 700 * np.abs(np.sin(np.pi * result.ripple.phases))
    assert result.ripple.height == pytest.approx(heights.sum(axis=1))
    assert smooth.problem.evaluate_in_detail(genes).ripple is None


@pytest.mark.parametrize(
    ("name", "target_usd"),
    [("cascade4_paper", 899_977.69 * 1.00001), ("cascade4_zones_valve", 923_067.67 * 1.0005)],
)
def test_search_finds_the_clipped_hours_and_the_valve_points(name, target_usd):
    case, budget = builtin_case(name), Budget(evaluations=60_000, target=target_usd)
    ledger = run_epoch(case.problem, Hbmo(), budget, new_island(0, 0, 0, 60_000))[0].ledger
    verdict = case.verify(case.decode(ledger.genes))
    assert not verdict.violations
    assert verdict.objective <= target_usd


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("unused", ["_plant_by_plant", "_all_plants_at_once"])
def test_large_system_gets_an_anchor_that_keeps_its_water_limits(monkeypatch, unused, seed):
    monkeypatch.setattr(f"hbmo_problems.hydrothermal.search.schedules.{unused}", lambda *_: None)
    model = made_model(seed, plants=6, hours=100, zones=False)
    anchor = find_anchor(cascade_of(model))
    violations = HydrothermalVerifier(model).verify({"discharge": anchor.tolist()}).violations
    assert not [sentence for sentence in violations if re.search("volume|discharge", sentence)]
