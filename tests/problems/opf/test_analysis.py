"""The prices of a feasible answer, and the causes and the cure of an infeasible one."""

from dataclasses import replace

import numpy as np
import pytest

from hbmo_problems.opf.model import EmergencyLimits, Outage
from hbmo_problems.opf.search.sparse import with_broken_states
from support.changed_networks import changed, cure_of, with_cure
from support.made_feeders import searched
from support.opf_cases import REFERENCE, builtin_case


def prices_of(case, solution):
    (buses,) = (table for table in case.tabulate(solution) if table.name == "buses")
    return [row[buses.columns.index("price_usd_per_mwh")] for row in buses.rows]


def with_load(case, factor=1.0, bus=0, more_mw=0.0):
    network = case.model.network
    load_pu = factor * network.buses.load_pu
    load_pu[bus] += more_mw / network.base_mva
    return changed(case, network=replace(network, buses=replace(network.buses, load_pu=load_pu)))


@pytest.mark.parametrize("outages", [(), (Outage(1),)])
def test_price_is_what_one_more_megawatt_costs(outages):
    case = changed(builtin_case("biswas30"), outages=outages)
    less, more = (searched(with_load(case, 1, 29, mw), 1500).objective for mw in (-0.5, 0.5))
    prices = prices_of(case, case.decode(searched(case, 1500).genes))
    assert prices[29] == pytest.approx(more - less, rel=2e-3)


def test_steps_and_pieces_are_held_and_a_poor_answer_has_no_prices():
    case, best = builtin_case("ieee30_zones"), REFERENCE["ieee30_zones"]["solution"]
    c2, c1, _ = case.model.units[0].cost.coefficients
    assert prices_of(case, best)[0] == pytest.approx(c1 + 2 * c2 * best["p_mw"][0], rel=1e-3)
    poor = best | {"p_mw": np.add(best["p_mw"], [0, 0, 8, 0, 0, 0]).tolist()}
    assert case.verify(poor).feasible
    assert set(prices_of(case, poor)) == {None}


def test_relaxing_what_the_cure_names_makes_the_network_feasible():
    case = with_load(builtin_case("biswas30"), 1.0, 29, 25.0)
    solution = case.decode(case.problem.guess(1, np.random.default_rng(0))[0])
    rows = cure_of(case, solution)
    assert 0 < len(rows) < len(case.verify(solution).violations)
    assert [row[-1] for row in rows] == sorted((row[-1] for row in rows), reverse=True)
    assert searched(with_cure(case, rows), 3000).violation == 0


def test_no_limit_need_give_where_the_search_was_only_too_short():
    case = builtin_case("biswas30")
    solution = case.decode(case.problem.guess(1, np.random.default_rng(0))[0])
    assert not case.verify(solution).feasible
    assert cure_of(case, solution) == [["none", None, None, None, None]]


def test_causes_tell_a_hopeless_outage_from_one_that_the_search_missed():
    outages = Outage(0), Outage(35, EmergencyLimits(rating_factor=0.2))
    case = changed(builtin_case("ieee30_n1"), outages=outages)
    solution = REFERENCE["ieee30_smooth"]["solution"]
    (causes,) = (table for table in case.tabulate(solution) if table.name == "causes")
    assert sorted(causes.rows) == [
        [1, "can be survived beside the secure ones", None],
        [36, "cannot be survived", None],
    ]


def test_nothing_sound_gives_way_to_a_hopeless_outage():
    case = builtin_case("ieee30_n1")
    hopeless = Outage(1, EmergencyLimits(rating_factor=0.2))
    case = changed(
        case, outages=tuple(hopeless if o.branch == 1 else o for o in case.model.outages)
    )
    verdict = case.verify(case.decode(searched(case, 8000).genes))
    assert verdict.details["outages_broken"] == [2]
    assert all(sentence.startswith("outage of") for sentence in verdict.violations)


def test_fewer_broken_outages_beat_a_smaller_sum():
    of_outages = np.array([[9.0, 1.0, 0.0, 0.0], [0.0, 0.1, 0.0, 0.0]])
    one, both, intact, none = with_broken_states(np.array([9.0, 1.1, 0.01, 0.0]), of_outages)
    assert 0 == none < one < both < intact
    of_outages = np.array([[9.0, 1.0], [0.0, 1e-6]])
    one, barely_both = with_broken_states(of_outages.sum(axis=0), of_outages)
    assert one < barely_both
