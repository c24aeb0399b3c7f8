"""The default algorithm on PGLib's networks, as published and changed. It needs `.[benchmark]`."""

import json
import time
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from hbmo_problems.opf.model import outage_key
from hbmo_problems.opf.settings import CustomCase
from support.changed_networks import (
    changed,
    cure_of,
    with_cure,
    with_most_loaded_lost,
    with_taps_and_zones,
)
from support.commands import UNTRACKED, hbmo, repeatable_part, result_of
from support.ipopt import Ipopt, relaxed_rounded_and_solved
from support.pglib_library import case_of, outcome_of, path_of, verified_run

DOZEN = """179_goc__api 197_snem 240_pserc__api 588_sdet__sad 1354_pegase 1803_snem__api
1888_rte__sad 2383wp_k 2853_sdet__api 3375wp_k__sad 6495_rte 10000_goc"""


@cache
def smooth(name):
    case = case_of(name)
    return case, verified_run(case)[0]


@pytest.mark.parametrize("name", DOZEN.split())
def test_published_cost_is_reached(name):
    outcome = outcome_of(name)
    print(f"\n{json.dumps(outcome)}")
    assert outcome["is_met"]
    assert outcome["stopped_by"] == "convergence"
    assert outcome["peak_megabytes"] < 2000


@pytest.mark.parametrize("name", ["1354_pegase", "2000_goc", "2383wp_k"])
def test_taps_and_zones_are_no_dearer_than_rounded_ipopt(name):
    case, result = smooth(name)
    case = with_taps_and_zones(case, result.solution)
    result, seconds = verified_run(case)
    relaxed, rounded = relaxed_rounded_and_solved(case.model)
    print(
        f"\n{name}: {len(case.model.taps)} taps, {len(case.model.zones)} zones, {seconds:.0f} s, "
        f"{result.objective:.2f}, {result.objective / relaxed - 1:.4%} above the relaxation's "
        f"{relaxed:.2f}; Ipopt rounded: {rounded}"
    )
    assert (result.feasible, result.verified) == (True, True)
    assert result.objective <= (rounded or np.inf)
    assert seconds < 120


@pytest.mark.parametrize("name", ["300_ieee", "1354_pegase"])
def test_valve_points_end_between_the_smooth_optimum_and_its_true_cost(name, tmp_path):
    """On the 20 largest units above their least output: five ripples, of 0.5 $/h for each MW."""
    case, optimum = smooth(name)
    low_mw, high_mw = np.array([unit.limits_mw for unit in case.model.units]).T
    largest = np.argsort(-high_mw * (optimum.solution["p_mw"] > low_mw + 0.01), kind="stable")[:20]
    rows = [
        f"valve,{at + 1},{high_mw[at] / 2},{5 * np.pi / (high_mw - low_mw)[at]}" for at in largest
    ]
    (tmp_path / "x.csv").write_text("\n".join(["kind,element,d_usd_per_h,e_rad_per_mw", *rows]))
    case = case_of(name, f"problem.extras={tmp_path / 'x.csv'}")
    (result, seconds), ignoring = verified_run(case), case.verify(optimum.solution).objective
    print(f"\n{name}: {seconds:.0f} s, {optimum.objective} < {result.objective} < {ignoring}")
    assert (result.feasible, result.verified) == (True, True)
    assert optimum.objective < result.objective < ignoring


@pytest.mark.parametrize(
    ("name", "count"), [("89_pegase", 25), ("118_ieee", 40), ("1354_pegase", 50)]
)
def test_ipopt_fails_on_each_outage_that_stays_broken(name, count):
    """With the outages that it conflicts with, where we name any. Without them, Ipopt succeeds.

    It takes Ipopt over half an hour to give up on them all.
    """
    case, result = smooth(name)
    case = with_most_loaded_lost(case, result.solution, count)
    result, seconds = verified_run(case)
    model, began = case.model, time.process_time()
    (causes,) = (table for table in case.tabulate(result.solution) if table.name == "causes")
    tables_seconds = time.process_time() - began
    print(
        f"\n{name}: {seconds:.0f} + {tables_seconds:.0f} s, {result.objective:.2f}, {causes.rows}"
    )
    assert (result.verified, result.stopped_by) == (True, "convergence")
    assert seconds + tables_seconds < 300
    assert all(sentence.startswith("outage of") for sentence in result.violations)
    assert [row[0] for row in causes.rows] == result.details["outages_broken"]
    by_key = {str(outage_key(model.network, outage)): outage for outage in model.outages}
    for key, cause, others in causes.rows:
        lost = [by_key[each] for each in (str(key), *(others.split(", ") if others else ()))]
        assert cause == ("conflicts with other outages" if others else "cannot be survived")
        assert Ipopt(model, lost).solve().cost is None, key
        assert not others or Ipopt(model, lost[:1]).solve().cost is not None, key


def weakened(name):
    """With a tenth more load, and a third less rating on every seventh branch."""
    case = case_of(name)
    buses, branches = case.model.network.buses, case.model.network.branches
    rating_pu = branches.rating_pu * np.where(np.arange(len(branches.ids)) % 7, 1, 2 / 3)
    buses, branches = (
        replace(buses, load_pu=1.1 * buses.load_pu),
        replace(branches, rating_pu=rating_pu),
    )
    return changed(case, network=replace(case.model.network, buses=buses, branches=branches))


@pytest.mark.parametrize("name", ["case89pegase", "case57", "case300", "300_ieee", "1354_pegase"])
def test_relaxing_the_named_limits_cures_a_network(name):
    case = CustomCase(network=name).load() if name.startswith("case") else weakened(name)
    result, _ = verified_run(case)
    assert (result.feasible, result.verified) == (False, True)
    rows = cure_of(case, result.solution)
    print(f"\n{name}: the answer breaks {len(result.violations)} limits, and {len(rows)} must give")
    assert len(rows) <= len(result.violations)
    cured, _ = verified_run(with_cure(case, rows))
    assert (cured.feasible, cured.verified) == (True, True)


@pytest.mark.parametrize(
    "name", ["30_ieee", "118_ieee", "300_ieee", "793_goc", "1354_pegase", "2000_goc", "2383wp_k"]
)
def test_prices_are_ipopts_multipliers(name):
    case, result = smooth(name)
    (buses,) = (table for table in case.tabulate(result.solution) if table.name == "buses")
    ours = np.array([row[buses.columns.index("price_usd_per_mwh")] for row in buses.rows])
    theirs = Ipopt(case.model).solve().prices[case.model.network.buses.is_shown]
    worst = np.abs(ours - theirs).max() / theirs.mean()
    print(f"\n{name}: at worst {worst:.5%} of the mean price")
    assert worst < 1e-3


def test_seconds_are_kept_on_ten_thousand_buses():
    case = case_of("10000_goc")
    began = time.perf_counter()
    result, _ = verified_run(case, seconds=0.5)
    print(f"\n{result.seconds:.1f} s of search, {time.perf_counter() - began:.1f} s with the rest")
    assert result.stopped_by == "seconds"
    assert result.seconds < 4


def test_same_answer_on_one_and_two_cpus(tmp_path):
    job = ("problem=opf/custom", f"problem.path={path_of('793_goc')}", "runs=2", "islands.count=2")
    for cpus in (1, 2):
        hbmo("run", *job, f"ray.cpus={cpus}", UNTRACKED, f"output={cpus}", cwd=tmp_path)
    assert repeatable_part(tmp_path / "1") == repeatable_part(tmp_path / "2")
    assert {run["stopped_by"] for run in result_of(tmp_path / "1")["runs"]} == {"convergence"}
    assert "price_usd_per_mwh" in (tmp_path / "1/solution/buses.csv").read_text()
