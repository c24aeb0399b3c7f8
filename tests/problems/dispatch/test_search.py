from dataclasses import replace

import numpy as np
import pytest

from hbmo.budget import Budget
from hbmo.epoch import new_island, run_epoch
from hbmo_problems.case import Case
from hbmo_problems.dispatch.model import DispatchModel, LossFormula, Ramp
from hbmo_problems.dispatch.settings import PARTS
from hbmo_problems.generators.model import PolynomialCost, ThermalUnit
from support.contract import algorithm_of
from support.dispatch_cases import REFERENCE, builtin_case, made_case

SEEDS = range(40)
each_case = pytest.mark.parametrize("name", [*REFERENCE, *SEEDS])


def case_of(name):
    return builtin_case(name) if name in REFERENCE else made_case(name)[0]


def candidates(problem, count):
    """Uniform ones, and corners of the space."""
    space, rng = problem.space, np.random.default_rng(0)
    corners = np.where(rng.random((count, len(space))) < 0.5, space.lower, space.upper)
    return np.vstack((space.sample(count, rng), corners, space.lower, space.upper))


def is_within(space, genes):
    return ((space.lower <= genes) & (genes <= space.upper)).all()


@each_case
def test_the_kernel_agrees_with_the_verifier(name):
    case = case_of(name)
    problem, rng = case.problem, np.random.default_rng(1)
    raw = candidates(problem, 2)
    repaired = problem.repair(raw)
    nudged = repaired + 1e-4 * rng.normal(size=raw.shape)
    genes = np.vstack((raw, repaired, nudged))
    result = problem.evaluate(genes)
    verdicts = [case.verify(case.decode(row)) for row in genes]
    assert result.objective == pytest.approx([v.objective for v in verdicts], rel=1e-12)
    assert list(result.violation == 0) == [v.feasible for v in verdicts]


@pytest.mark.parametrize("seed", SEEDS)
def test_they_agree_on_zones_and_ramps_where_the_balance_holds(seed):
    made, witness = made_case(seed)
    rng = np.random.default_rng(seed)
    for _ in range(5):
        genes = witness.copy()
        genes[rng.integers(len(genes))] += rng.normal(0, 20)
        loads = [h.load_mw + h.surplus_mw for h in made.verifier.replay(made.problem.decode(genes))]
        case = Case(PARTS, replace(made.model, load_mw=tuple(loads)), "")
        is_feasible = case.problem.evaluate(genes[None]).violation[0] == 0
        assert is_feasible == case.verify(case.decode(genes)).feasible


@each_case
def test_repair_balances_exactly_within_all_limits_and_only_once(name):
    case = case_of(name)
    problem, raw = case.problem, candidates(case.problem, 30)
    before = raw.copy()
    repaired = problem.repair(raw)
    assert np.array_equal(raw, before)
    assert is_within(problem.space, repaired)
    assert not problem.evaluate(repaired).violation.any()
    assert np.array_equal(problem.repair(repaired), repaired)
    assert np.array_equal(problem.repair(raw[::-1])[::-1], repaired)
    for row in repaired[::10]:
        assert all(abs(h.surplus_mw) <= 1e-9 for h in case.verifier.replay(case.decode(row)))


@pytest.mark.parametrize("name", REFERENCE)
def test_repair_keeps_candidates_apart(name):
    problem = builtin_case(name).problem
    repaired = problem.repair(problem.space.sample(200, np.random.default_rng(0)))
    # A few may meet, where every unit reaches the end of its band before one crosses a zone.
    assert len(np.unique(repaired, axis=0)) > 190


@pytest.mark.parametrize("seed", SEEDS)
def test_repair_leaves_a_feasible_schedule_as_it_is(seed):
    case, witness = made_case(seed)
    assert case.verify(case.decode(witness)).feasible
    assert np.array_equal(case.problem.repair(witness[None])[0], witness)


def small_case(limits_and_zones, ramps, load_mw):
    cost = PolynomialCost((0.0, 1.0, 0.0))
    units = tuple(ThermalUnit("G", limits, cost, (), zones) for limits, zones in limits_and_zones)
    none = (None,) * len(units)
    return Case(PARTS, DispatchModel(units, ramps, none, load_mw, LossFormula(), ((),) * 3), "")


def test_repair_starts_a_slow_unit_in_time_for_the_peak():
    units = [((0, 100), ())] * 2
    problem = small_case(units, (Ramp(10, 10), Ramp()), (100, 100, 100, 200)).problem
    repaired = problem.repair(np.array([[0.0, 100.0] * 4]))
    assert repaired[0, ::2] == pytest.approx([70, 80, 90, 100])


def test_repair_finds_the_one_choice_of_bands_that_meets_the_load():
    units = [((0, size), ((0, size),)) for size in (3, 5, 9, 17, 33, 65)]
    problem = small_case(units, (Ramp(),) * 6, (3 + 17 + 65,)).problem
    repaired = problem.repair(candidates(problem, 10))
    assert repaired == pytest.approx(np.tile([3, 0, 0, 17, 0, 65], (22, 1)))


def test_a_load_within_a_zone_ends_as_near_as_can_be():
    problem = small_case([((0, 100), ((40, 70),))], (Ramp(),), (50,)).problem
    repaired = problem.repair(candidates(problem, 3))
    assert problem.evaluate(repaired).violation == pytest.approx(10)
    assert np.array_equal(problem.repair(repaired), repaired)


@each_case
def test_guesses_are_feasible_and_moves_keep_the_balance_and_the_ramps(name):
    case, rng = case_of(name), np.random.default_rng(2)
    problem = case.problem
    guesses = problem.guess(8, rng)
    assert not problem.evaluate(guesses).violation.any()
    for move in problem.moves.values():
        neighbours = move(guesses[0], 6, rng)
        assert is_within(problem.space, neighbours)
        assert ((neighbours != guesses[0]).sum(axis=1) <= 3).all()
        for row in neighbours:
            assert all("zone" in broken for broken in case.verify(case.decode(row)).violations)


def test_a_corner_move_leaves_all_units_but_one_on_valve_points_or_limits():
    case = builtin_case("sinha13")
    genes = np.ravel(REFERENCE["sinha13"]["solution"]["p_mw"])
    low, high = case.problem.space.lower, case.problem.space.upper
    e = np.array([unit.valve_points[0].e_rad_per_mw for unit in case.model.units])
    for name in ("corner", "two_corners"):
        moved = case.problem.moves[name](genes, 200, np.random.default_rng(0))
        loose = (abs(np.sin(e * (moved - low))) > 1e-6) & (moved < high - 1e-6)
        assert len(np.unique(moved, axis=0)) > 10
        assert np.median(loose.sum(axis=1)) == 1


@pytest.mark.parametrize("name", ["sinha13", "sinha40", "chiang10"])
def test_the_ripple_is_what_the_valve_points_add(name):
    case = builtin_case(name)
    units = tuple(
        replace(u, valve_points=(), fuels=tuple(replace(f, valve_points=()) for f in u.fuels))
        for u in case.model.units
    )
    smooth = Case(PARTS, replace(case.model, units=units), "").problem
    genes = case.problem.space.sample(5, np.random.default_rng(0))
    result = case.problem.evaluate_in_detail(genes)
    assert result.objective - result.ripple.height == pytest.approx(
        smooth.evaluate(genes).objective, rel=1e-12
    )


def test_constraints_are_met_just_where_a_fleet_without_zones_is_feasible():
    model = builtin_case("day5").model
    smooth = tuple(replace(unit, valve_points=()) for unit in model.units)
    problem = Case(PARTS, replace(model, units=smooth), "").problem
    repaired = problem.repair(candidates(problem, 5))
    hours = repaired.reshape(-1, 24, 5).copy()
    # Hours 9 and 14 have the same load, so only the ramps can break.
    hours[:, [8, 13]] = hours[:, [13, 8]]
    genes = np.vstack((repaired, hours.reshape(-1, 120), candidates(problem, 2)))
    result = problem.evaluate_in_detail(genes)
    assert list(result.constraints.max(axis=1) < 1e-9) == list(result.violation == 0)


def test_the_default_algorithm_solves_the_smooth_fleet_with_zones_and_losses():
    problem, island = builtin_case("gaing15").problem, new_island(0, 0, 0, 5_000)
    ledger = run_epoch(problem, algorithm_of("hbmo"), Budget(5_000), island)[0].ledger
    assert ledger.violation == 0
    assert ledger.objective == pytest.approx(REFERENCE["gaing15"]["objective"], rel=1e-7)
