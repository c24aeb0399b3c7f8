from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hbmo_problems.expansion.search import ExpansionProblem
from support.expansion_cases import REFERENCE, builtin_case, made_case, table

quick = settings(max_examples=40, deadline=None, derandomize=True)
seeds = st.integers(0, 2**32 - 1)


def random_case(rng):
    step_mw = rng.choice([0.5, 1, 3.3, 12.5, 50])

    def unit(name, count):
        size_mw, outage_pct = step_mw * rng.integers(1, 30), rng.choice([0, 4.5, 20, 100])
        return name, rng.choice(["gas", "coal"]), count, size_mw, outage_pct, rng.random() / 20, 2

    old = [(fuel, fuel, 1, step_mw, 5, 0.02, 1) for fuel in ("gas", "coal")]
    old += [unit(n, rng.integers(3)) for n in range(3)]
    new = [(*unit(n, rng.integers(5)), 900, rng.random()) for n in range(rng.integers(1, 5))]
    peaks_mw = step_mw * np.cumsum(rng.uniform(10, 50, 4))
    tables = {
        "existing": table("existing", *old),
        "candidates": table("candidates", *new),
        "stages": table("stages", *enumerate(peaks_mw, start=1)),
        "load_duration": table("load_duration", (31, 100), (55, 70), (83, 12), (100, 0)),
        "fuel_mix": table("fuel_mix", ("gas", 0, 90)),
    }
    return made_case(
        tables,
        stages=int(rng.integers(1, 5)),
        objective=rng.choice(["total", "investment"]),
        years_per_stage=int(rng.integers(1, 4)),
        years_before_first_stage=rng.uniform(0, 3),
        reserve_min_pct=0,
        reserve_max_pct=200,
        lolp_max=rng.choice([None, 0.0, 0.3]),
        unserved_energy_cost_usd_per_kwh=rng.choice([0, 1.5]),
    )


def any_case(rng):
    return builtin_case(rng.choice(list(REFERENCE))) if rng.random() < 0.25 else random_case(rng)


@quick
@given(seeds)
def test_fast_path_and_verifier_agree(seed):
    rng = np.random.default_rng(seed)
    case = any_case(rng)
    genes = np.vstack([case.problem.space.sample(2, rng), case.problem.guess(2, rng)])
    fast = case.problem.evaluate(genes)
    verdicts = [case.verify(case.decode(row)) for row in genes]
    assert fast.objective == pytest.approx([each.objective for each in verdicts], rel=1e-10)
    assert list(fast.violation == 0) == [each.feasible for each in verdicts]


def test_simulation_of_odd_sizes_equals_a_count_of_every_outage_state():
    units = [(37.3, 0.1), (61.75, 0.2), (12.2, 0.05), (12.2, 0.05)]
    tables = {
        "existing": table(
            "existing", ("A", "x", 1, 37.3, 10, 0, 0), ("B", "x", 1, 61.75, 20, 0, 0)
        ),
        "candidates": table("candidates", ("C", "x", 2, 12.2, 5, 0, 0, 0, 0)),
        "stages": table("stages", (1, 100)),
        "load_duration": table("load_duration", (0, 100), (100, 0)),
    }
    case = made_case(
        tables,
        stages=1,
        fuel_mix=False,
        years_per_stage=1,
        discount_rate_pct=0,
        unserved_energy_cost_usd_per_kwh=1,
    )
    lolp = unserved_mw = 0
    for running in product((0, 1), repeat=len(units)):
        states = list(zip(running, units, strict=True))
        chance = np.prod([1 - rate if on else rate for on, (_, rate) in states])
        short_mw = max(100 - sum(on * size_mw for on, (size_mw, _) in states), 0)
        lolp += chance * short_mw / 100
        unserved_mw += chance * short_mw**2 / 200
    assert case.model.grid_mw == 0.05
    assert case.verify({"units": [[2]]}).details["highest_lolp"] == pytest.approx(lolp, rel=1e-12)
    cost = case.problem.evaluate(np.array([[2.0]])).objective[0]
    assert cost == pytest.approx(8760e3 * unserved_mw, rel=1e-12)


@pytest.mark.parametrize("name", REFERENCE)
def test_row_does_not_depend_on_its_batch_or_on_earlier_calls(name):
    problem = builtin_case(name).problem
    genes = problem.guess(3000, np.random.default_rng(0))
    together = problem.evaluate(genes)
    for row in range(0, len(genes), 150):
        alone = ExpansionProblem(builtin_case(name).model).evaluate(genes[row : row + 1])
        assert alone.objective[0] == together.objective[row]
        assert alone.violation[0] == together.violation[row]
    assert problem.evaluate(problem.repair(genes[:0])).objective.shape == (0,)


@quick
@given(seeds)
def test_a_stages_parts_depend_only_on_its_fleet_and_sum_to_the_whole(seed):
    rng = np.random.default_rng(seed)
    problem = any_case(rng).problem
    plan = problem.space.sample(1, rng).reshape(problem.space.shape)
    stage = rng.integers(len(plan))
    reordered = plan.copy()
    reordered[: stage + 1] = rng.permuted(plan[: stage + 1], axis=0)
    result = problem.evaluate(np.array([plan.ravel(), reordered.ravel()]))
    np.testing.assert_array_equal(result.stages[0, stage:], result.stages[1, stage:])
    np.testing.assert_allclose(result.stages.sum(axis=1).T, [result.violation, result.objective])


@quick
@given(seeds)
def test_repair_and_moves_stay_in_the_space_and_need_no_further_repair(seed):
    rng = np.random.default_rng(seed)
    problem = any_case(rng).problem
    repaired = np.vstack([problem.repair(problem.space.sample(8, rng)), problem.guess(8, rng)])
    np.testing.assert_array_equal(problem.repair(repaired), repaired)
    for move in problem.moves.values():
        neighbours = move(repaired[-1], 8, rng)
        assert len(np.unique(neighbours, axis=0)) == len(neighbours) <= 8
        assert (neighbours != repaired[-1]).any(axis=1).all()
        np.testing.assert_array_equal(problem.space.snap(neighbours), neighbours)
    np.testing.assert_array_equal(problem.space.snap(repaired), repaired)


def test_repair_and_moves_meet_the_reserve_and_the_fuel_mix():
    problem, rng = made_case({}, lolp_max=None).problem, np.random.default_rng(0)
    repaired = problem.repair(problem.space.sample(200, rng))
    feasible = problem.evaluate(repaired).violation == 0
    assert feasible.mean() > 0.95
    for move in problem.moves.values():
        assert problem.evaluate(move(repaired[feasible][0], 8, rng)).violation.tolist() == [0] * 8
