"""Several thermal units: how they share the load, and how that is verified and shown."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from hbmo_problems.errors import InputError
from hbmo_problems.generators.model import PolynomialCost, ThermalUnit, ValvePoints
from hbmo_problems.generators.verify import cost_usd_per_h
from hbmo_problems.hydrothermal.search.sharing import sharing_of
from support.hydrothermal_cases import HALVES, REFERENCE, case_with_units

RIPPLED = [
    "coal,200,1100,2000,18,0.004,300,0.035",
    "gas,150,900,1500,20,0.006,200,0.06",
    "oil,50,500,900,24,0.002,,",
]
BEST = REFERENCE["cascade4"]


def made_units(seed, count, rugged):
    """Some have a straight cost or a fixed output, or if `rugged` a ripple or a concave cost."""
    rng, units = np.random.default_rng(seed), []
    for number in range(count):
        low = rng.uniform(0, 100)
        high = low + rng.choice([0, 1, 1, 1]) * rng.uniform(50, 400)
        bend = rng.choice([0, 1, 1, -0.2 if rugged else 1]) * rng.uniform(0.001, 0.02)
        cost = PolynomialCost((bend, rng.choice([10, rng.uniform(8, 14)]), 100.0))
        valve = ValvePoints(rng.choice([2.0, 200.0]), rng.uniform(0.03, 0.09))
        valves = (valve,) if rugged and rng.random() < 0.8 else ()
        units.append(ThermalUnit(f"T{number}", (low, high), cost, valves))
    return units


def shared(units):
    """Totals over the whole range and their outputs, which must be feasible and cost as claimed."""
    low, high = np.array([unit.limits_mw for unit in units]).T
    sharing, total_mw = sharing_of(units), np.linspace(low.sum(), high.sum(), 41)
    p_mw, usd = sharing.outputs_mw(total_mw), sharing.cost_usd(total_mw)
    assert p_mw.sum(axis=1) == pytest.approx(total_mw, abs=1e-8)
    assert ((p_mw >= low - 1e-8) & (p_mw <= high + 1e-8)).all()
    assert usd == pytest.approx([sum(map(cost_usd_per_h, units, row)) for row in p_mw], rel=1e-11)
    return total_mw, p_mw, usd


@given(st.integers(0, 10_000), st.integers(2, 8))
def test_with_convex_costs_no_unit_could_take_load_from_a_dearer_one(seed, count):
    units = made_units(seed, count, rugged=False)
    low, high = np.array([unit.limits_mw for unit in units]).T
    bend, slope, _ = np.array([unit.cost.coefficients for unit in units]).T
    for p_mw in shared(units)[1]:
        marginal = slope + 2 * bend * p_mw
        dearest = marginal[p_mw > low + 1e-7].max(initial=-np.inf)
        assert dearest <= marginal[p_mw < high - 1e-7].min(initial=np.inf) + 1e-7


@settings(max_examples=10, deadline=None)
@given(st.integers(0, 10_000))
def test_with_valve_points_the_sharing_is_about_as_cheap_as_a_scan_of_all(seed):
    first, second = units = made_units(seed, 2, rugged=True)
    total_mw, _, usd = shared(units)
    for total, found in zip(total_mw[1::6], usd[1::6], strict=True):
        low = max(first.limits_mw[0], total - second.limits_mw[1])
        high = min(first.limits_mw[1], total - second.limits_mw[0])
        scan = np.linspace(low, high, 800).tolist()
        least = min(cost_usd_per_h(first, p) + cost_usd_per_h(second, total - p) for p in scan)
        assert found <= least * (1 + 1e-4)


@pytest.mark.parametrize("count", [5, 60])
def test_larger_fleets_with_valve_points_keep_their_limits_and_the_balance(count):
    _, p_mw, _ = shared(made_units(count, count, rugged=True))
    assert p_mw.shape == (41, count)


@pytest.fixture(scope="module")
def halves(tmp_path_factory):
    return case_with_units(tmp_path_factory.mktemp("halves"), HALVES)


@pytest.fixture
def solution(halves):
    return halves.decode(np.ravel(BEST["solution"]["discharge"]))


def test_two_halves_cost_what_the_whole_unit_does(halves, solution):
    verdict = halves.verify(halves.read_solution(solution, "the search"))
    assert verdict.violations == ()
    assert verdict.objective == pytest.approx(BEST["objective"], rel=1e-9)
    assert solution["thermal_mw"][0] == pytest.approx(solution["thermal_mw"][1])


def test_verifier_names_a_broken_balance_and_a_units_limit(halves, solution):
    first, second = solution["thermal_mw"]
    first[2] -= 0.001
    first[5], second[5] = first[5] + second[5] - 249, 249
    limit, balance = halves.verify(solution).violations
    assert limit == "B output (MW), hour 6: 249 is below 250 by 1 (0.4% of the limit)"
    assert balance.startswith("balance, hour 3")
    assert "by 0.001 (" in balance


def test_solution_must_give_the_units_outputs(halves):
    with pytest.raises(InputError, match=r"thermal_mw is missing. Give 2 lists"):
        halves.read_solution(BEST["solution"], "mine.json")


def test_tables_and_plot_show_each_unit(halves, solution):
    tables = {table.name: table for table in halves.tabulate(solution)}
    assert [row[-1] for row in tables["units"].rows] == pytest.approx([BEST["objective"] / 2] * 2)
    assert [row[2] for row in tables["dispatch"].rows] == np.ravel(solution["thermal_mw"]).tolist()
    _, load_mw, hydro_mw, thermal_mw, _ = np.array(tables["generation"].rows).T
    assert hydro_mw + thermal_mw == pytest.approx(load_mw)
    halves.draw(solution, figure := Figure(layout="constrained"))
    labels = {text.get_text() for text in figure.axes[-1].get_legend().get_texts()}
    assert {"A (thermal)", "B (thermal)"} <= labels


@pytest.mark.parametrize("rows", [HALVES, RIPPLED, ["A,0,600,0,9,0,,", "B,0,700,0,20,0,50,0.1"]])
def test_search_and_verifier_agree_whatever_the_batch(tmp_path, rows):
    case, rng = case_with_units(tmp_path, rows), np.random.default_rng(0)
    problem = case.problem
    genes = np.vstack((problem.repair(problem.guess(5, rng)), problem.space.sample(3, rng)))
    together = problem.evaluate_in_detail(genes)
    for row, candidate in enumerate(genes):
        verdict = case.verify(case.decode(candidate))
        assert verdict.objective == pytest.approx(together.objective[row], rel=1e-11)
        assert verdict.feasible == (together.violation[row] == 0)
        assert problem.evaluate(candidate[None]).objective[0] == together.objective[row]
    assert len(problem.evaluate_in_detail(genes[:0]).objective) == 0
