import copy
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hbmo_problems.generators.model import PiecewiseCost, PolynomialCost
from hbmo_problems.opf.model import POWER_TOLERANCE
from hbmo_problems.opf.settings import CustomCase
from hbmo_problems.opf.verify import OpfVerifier
from support.opf_cases import REFERENCE, builtin_case, fixture_case
from support.reference_data import reference_path, reference_values
from support.violations import without_percent

PGLIB = [
    *("5_pjm", "14_ieee", "24_ieee_rts", "30_as", "30_ieee", "57_ieee", "118_ieee", "300_ieee"),
    *("500_goc", "1354_pegase"),
]
FIXTURE_NETWORKS = [
    *("clean", "gapped_numbers", "no_base_kv", "no_limits", "out_of_service", "shared_buses"),
    *("reversed_transformer", "piecewise_costs"),
]


def verdict_of(case, solution):
    return case.verify(case.read_solution(solution, "test"))


def best(name):
    return copy.deepcopy(REFERENCE[name]["solution"])


def with_network(model, part, **fields):
    changed = replace(getattr(model.network, part), **fields)
    return replace(model, network=replace(model.network, **{part: changed}))


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_solution_is_feasible_at_its_cost(name):
    verdict = verdict_of(builtin_case(name), best(name))
    assert verdict.violations == ()
    assert verdict.objective == pytest.approx(REFERENCE[name]["objective"], rel=1e-8)
    if rounded := REFERENCE[name].get("rounded"):
        assert verdict.objective == pytest.approx(rounded, rel=1e-6)


@pytest.mark.parametrize("name", [name for name in REFERENCE if REFERENCE[name]["paper"]])
def test_printed_solution_breaks_the_listed_limits(name):
    paper = REFERENCE[name]["paper"]
    verdict = verdict_of(builtin_case(name), paper["solution"])
    assert without_percent(verdict.violations) == set(paper["violations"])
    assert verdict.objective == pytest.approx(paper["replayed"], rel=1e-8)


@pytest.mark.parametrize("name", PGLIB)
def test_pglib_optimum_is_feasible_at_its_cost(name):
    file = f"pglib_opf_case{name}.m"
    reference = reference_values("opf")[file]
    case = CustomCase(reference_path(f"public/pglib/{file}")).load()
    verdict = verdict_of(case, reference["solution"])
    assert verdict.violations == ()
    assert verdict.objective == pytest.approx(reference["objective"], rel=1e-8)


def test_details_give_the_loss_and_what_binds():
    solution = best("ieee30_valve_zones")
    details = json.loads(json.dumps(builtin_case("ieee30_valve_zones").verify(solution).details))
    assert details["loss_mw"] == pytest.approx(sum(solution["p_mw"]) - 283.4)
    assert details["slack_p_mw"] == pytest.approx(solution["p_mw"][0])
    assert "branch 1 (1-2) MVA at 130" in details["binding"]
    assert "generator 2 (bus 2) MW, zone edge at 45" in details["binding"]


def test_stated_slack_output_is_not_trusted():
    case, solution = builtin_case("ieee30_smooth"), best("ieee30_smooth")
    solution["p_mw"][0] = 0
    assert case.verify(solution) == case.verify(best("ieee30_smooth"))


@pytest.mark.parametrize(
    ("quantity", "key", "value", "sentence"),
    [
        ("p_mw", 1, 47, "generator 2 (bus 2) MW 47 is inside the prohibited zone 45 to 55 by 2"),
        ("p_mw", 5, 11.9998, "generator 6 (bus 13) MW 11.9998 is below 12 by 0.0002"),
        ("vm_pu", 4, 1.06, "bus 11 voltage pu 1.06 is above 1.05 by 0.01"),
        ("tap", "12", 0.943, "branch 12 tap 0.943 is off its steps of 0.01 by 0.003"),
        ("tap", "11", 1.07, "branch 11 tap 1.07 is above 1.05 by 0.02"),
        ("shunt_mvar", "24", 0, "bus 24 capacitor MVAr 0 is below 1 by 1"),
        ("shunt_mvar", "24", 11.75, "bus 24 capacitor MVAr 11.75 is off its steps of 1 by 0.25"),
    ],
)
def test_broken_limit_is_named_with_its_amount(quantity, key, value, sentence):
    solution = best("ieee30_zones")
    solution[quantity][key] = value
    assert sentence in without_percent(
        verdict_of(builtin_case("ieee30_zones"), solution).violations
    )


def test_output_within_tolerance_of_a_zone_edge_is_feasible():
    solution = best("ieee30_zones")
    solution["p_mw"][1] = 45.00009
    assert builtin_case("ieee30_zones").verify(solution).feasible


def test_slack_may_not_run_in_a_zone():
    solution = best("case30_unrated")
    solution["p_mw"][1] += 5
    (sentence,) = (s for s in builtin_case("case30").verify(solution).violations if "zone" in s)
    assert sentence.startswith("generator 1 (bus 1) MW 11")


def test_divergence_has_no_cost_and_still_names_the_set_points():
    solution = best("ieee30_smooth")
    solution["p_mw"][5] = 5040
    verdict = builtin_case("ieee30_smooth").verify(solution)
    assert verdict.objective is None
    assert verdict.violations == (
        "the power flow does not converge",
        "generator 6 (bus 13) MW 5040 is above 40 by 5e+03 (12,500% of the limit)",
    )


def test_a_few_mvar_at_a_tiny_unit_do_not_bury_an_overloaded_branch():
    model = builtin_case("ieee30_smooth").model
    generators, is_last = model.network.generators, np.arange(6) == 5
    limits = {
        name: np.where(is_last, 1e-4, getattr(generators, name)) for name in ("qmin_pu", "qmax_pu")
    }
    model = with_network(model, "generators", **limits)
    model = with_network(model, "branches", rating_pu=np.where(np.arange(41) == 0, 0.1, np.inf))
    branch, unit = OpfVerifier(model).verify(best("ieee30_smooth")).violations
    assert branch.startswith("branch 1 (1-2) MVA")
    assert unit.startswith("bus 13 generation MVAr")
    assert unit.endswith("% of 5)")


def test_angle_limit_bounds_the_from_bus_minus_the_to_bus():
    # Power leaves the slack along branch 1, so its from end leads.
    model, first = builtin_case("ieee30_smooth").model, np.arange(41) == 0
    model = with_network(
        model,
        "branches",
        angle_min_rad=np.where(first, 0, -np.inf),
        angle_max_rad=np.where(first, np.radians(1), np.inf),
    )
    (sentence,) = OpfVerifier(model).verify(best("ieee30_smooth")).violations
    assert sentence.startswith("branch 1 (1-2) angle degrees 3.")
    assert "is above 1 by 2." in sentence


def test_piecewise_cost_extends_its_end_segments():
    curve, free = PiecewiseCost((20.0, 30.0, 40.0), (100.0, 200.0, 500.0)), PolynomialCost(())
    costs = (free, curve, curve, curve, free, free)
    model = with_network(builtin_case("ieee30_smooth").model, "generators", costs=costs)
    solution = best("ieee30_smooth") | {"p_mw": [0, 50, 15, 25, 10, 12]}
    assert OpfVerifier(model).verify(solution).objective == pytest.approx(800 + 50 + 150)


def test_generators_of_one_bus_must_agree_on_its_voltage():
    case = fixture_case("shared_buses")
    solution = case.decode((case.problem.space.lower + case.problem.space.upper) / 2)
    buses = list(case.model.network.generators.bus)
    second = next(position for position, bus in enumerate(buses) if bus in buses[:position])
    before = case.verify(solution)
    solution["vm_pu"][second] += 0.01
    (sentence,) = set(case.verify(solution).violations) - set(before.violations)
    assert sentence.startswith(f"generator {second + 1} ")
    assert sentence.endswith("on the same bus by 0.01 (1% of the set voltage)")


def assert_solvers_agree(case, genes):
    fast = case.problem.evaluate(genes[None])
    verdict = verdict_of(case, json.loads(json.dumps(case.decode(genes))))
    cost = np.inf if verdict.objective is None else verdict.objective
    assert fast.objective[0] == pytest.approx(cost, rel=1e-8)
    # The search keeps to half of each tolerance, so it alone may reject a point at the edge.
    hairline = POWER_TOLERANCE / case.model.network.base_mva
    assert fast.violation[0] < hairline if verdict.feasible else fast.violation[0] > 0


@pytest.mark.parametrize("name", ["ieee30_smooth", "ieee30_valve_zones", "case30_unrated"])
@settings(max_examples=15)
@given(seed=st.integers(0, 2**32), reach=st.sampled_from([0, 1e-7, 1e-5, 1e-3, 0.1, 1]))
def test_fast_path_agrees_from_the_optimum_outwards(name, seed, reach):
    case = builtin_case(name)
    space, optimum = case.problem.space, case.problem.encode(best(name))
    far = space.sample(1, np.random.default_rng(seed))[0]
    assert_solvers_agree(case, space.snap(optimum + reach * (far - optimum)))


@pytest.mark.parametrize("name", FIXTURE_NETWORKS)
@settings(max_examples=6)
@given(seed=st.integers(0, 2**32), rank=st.sampled_from([0, 5, 100, 499]))
def test_fast_path_agrees_on_good_and_bad_candidates_of_odd_networks(name, seed, rank):
    case = fixture_case(name)
    genes = case.problem.space.sample(500, np.random.default_rng(seed))
    assert_solvers_agree(case, genes[np.argsort(case.problem.evaluate(genes).violation)[rank]])
