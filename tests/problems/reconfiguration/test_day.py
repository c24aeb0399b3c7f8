"""A configuration for all the hours of a profile, and a limit on its switch operations."""

import pickle
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import product

import numpy as np
import openpyxl
import pandapower.networks
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from hbmo_experiments.config.composition import compose_tree
from hbmo_experiments.config.overrides import single_values
from hbmo_experiments.references import reference_value
from hbmo_problems.errors import InputError
from hbmo_problems.reconfiguration.settings import BuiltinCase, CustomCase
from support.made_feeders import (
    BEST_DAYS,
    DAY,
    builtin_case,
    case_of,
    day_file,
    loss_by_pandapower,
    made_feeder,
    searched,
)
from support.searches import CATALOGUE

TABLES = {
    "buses": "bus,base_kv,p_kw,q_kvar,source_voltage_pu,generation_kw\n"
    "5,10,0,0,1,\n8,10,1600,0,,700\n9,10,10,0,,\n",
    "branches": "branch,from_bus,to_bus,r_ohm,x_ohm,rating_a,initial_state\n"
    "1,5,8,10,0,,closed\n2,8,5,4,3,80,open\n3,5,9,1,1,,closed\n",
}
HEADER = "hour,bus,load_factor,generation_factor\n"


def tables_with(folder, profile, **choices):
    for name, text in (TABLES | {"loads": profile}).items():
        (folder / f"{name}.csv").write_text(text)
    return CustomCase(folder, profile=folder / "loads.csv", **choices).load()


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return day_file(tmp_path_factory.mktemp("day"))


@pytest.mark.parametrize("limit", BEST_DAYS)
def test_search_finds_the_best_day_within_a_limit(day, limit):
    case = pickle.loads(pickle.dumps(BuiltinCase("baran33", ("loss_kw",), day, limit).load()))
    ledger, (opened, kwh) = searched(case), BEST_DAYS[limit]
    assert case.decode(ledger.genes) == {"open": opened}
    assert ledger.objective == pytest.approx(kwh, abs=5e-4)
    assert case.objective_label == "energy loss (kWh)"


def test_tables_of_a_day_are_pandapowers_on_its_own_copy_of_the_feeder(tmp_path):
    curves = {buses: " ".join(curve.split()[11:20:4]) for buses, curve in DAY.items()}
    case = BuiltinCase("baran33", ("loss_kw",), day_file(tmp_path, curves), 4).load()
    ledger = searched(case, 500)
    answer, net = case.decode(ledger.genes), pandapower.networks.case33bw()
    net.line["in_service"] = ~(net.line.index + 1).isin(answer["open"])
    tables = {table.name: table for table in case.tabulate(answer)}
    for hour, row in enumerate(tables["hours"].rows):
        net.load["scaling"] = [float(c.split()[hour]) for buses, c in curves.items() for _ in buses]
        found = dict(zip(tables["hours"].columns, row, strict=True))
        assert found["loss_after_kw"] == pytest.approx(loss_by_pandapower(net), rel=1e-6)
        assert found["vm_min_pu"] == pytest.approx(net.res_bus.vm_pu.min())
        assert found["demand_kw"] == pytest.approx(1000 * net.res_load.p_mw.sum())
    assert sum(row[-1] for row in tables["branches"].rows) == pytest.approx(ledger.objective)
    assert tables["switching"].title.endswith("in hour 3")
    case.draw(answer, figure := Figure(layout="constrained"))
    assert figure.axes[2].lines[1].get_ydata().sum() == pytest.approx(ledger.objective)

    table = case.tabulate_tradeoffs(ledger.front, answer)
    _, kwh, operations, saving, each, marked, verified = zip(*table.rows, strict=True)
    assert (operations, marked, verified) == ((0, 2, 4), (None, None, "yes"), ("yes",) * 3)
    assert [*saving[1:], each[2]] == pytest.approx([*-np.diff(kwh), (kwh[1] - kwh[2]) / 2])
    case.draw_tradeoffs(table, Figure(layout="constrained"))


def test_factors_scale_load_and_generation_apart_and_a_limit_holds_in_every_hour(tmp_path):
    """Behind 0.1 pu, 1.6 pu lose 400 kW at 0.8 pu, and 0.9 pu lose 100 kW at 0.9 pu."""
    case = tables_with(tmp_path, HEADER + "0,,0,1\n0,8,1,\n1,,0,0\n1,8,1,")
    assert not case.warnings
    ledger = searched(case, 20)
    assert (case.decode(ledger.genes), ledger.objective) == ({"open": [2]}, pytest.approx(500))
    assert case.verify({"open": [2]}).objective == pytest.approx(500)
    (broken,) = case.verify({"open": [1]}).violations
    assert broken.startswith("branch 2 current")
    assert broken.endswith("in hour 1")
    hours = next(table for table in case.tabulate({"open": [1]}) if table.name == "hours")
    assert [bool(row[-1]) for row in hours.rows] == [False, True]


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("1,,1,\n3,,1,", "loads.csv: hour 2 is missing"),
        ("1,,1,\n1,,2,", "row 3 .hour 1.: the same hour and bus"),
        ("1,,85,", "load_factor is 85. It must be at most 10"),
        ("7:00,,1,\n7:15,,1,\n7:45,,1,", "hour 7:30 is missing"),
        ("7:75,,1,", "hour is '7:75'. Write a time"),
        ("1,8,,", "load_factor is empty"),
        ("1,7,1,\n2,7,1,", "row 2 .hour 1, bus 7.: the network has no bus 7"),
        ("1,8,1,\n1,9,1,\n2,8,1,", "hour 2 has no load_factor for bus 9"),
        ("1,,1,1\n2,,1,", "hour 2 has no generation_factor for bus 8"),
    ],
)
def test_faults_of_a_profile_are_named(tmp_path, rows, words):
    with pytest.raises(InputError, match=words):
        tables_with(tmp_path, HEADER + rows)


@pytest.mark.parametrize(
    "text",
    ["hour,load_factor\n09:00,42.5%\n10:00,120%", "hour;load_factor\n9:00:00;42,5 %\n10;1,2"],
)
def test_times_of_day_and_percentages_read_as_hours_and_factors(tmp_path, text):
    profile = tables_with(tmp_path, text).model.profile
    assert (profile.hours, profile.load_factor[:, 1].tolist()) == ((9, 10), [0.425, 1.2])


@pytest.mark.parametrize(
    "cells",
    [
        (time(23), datetime(1900, 1, 1), datetime(1900, 1, 1, 0, 59, 59, 997_000)),
        (timedelta(hours=23), timedelta(hours=24), timedelta(hours=25)),
        (datetime(2026, 1, 31, 23), datetime(2026, 2, 1), datetime(2026, 2, 1, 1)),
        ("11:00:00 PM", "12:00:00 AM", "1 am"),
        ("1/2/2026 23:00", "1/3/2026", "1/3/2026 1:00"),
    ],
)
def test_a_spreadsheet_s_times_read_as_hours(tmp_path, cells):
    book = openpyxl.Workbook()
    for row in [("Hour", "Load factor"), *zip(cells, (0.5, 0.7, 0.9), strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "night.xlsx")
    profile = BuiltinCase("baran33", ("loss_kw",), tmp_path / "night.xlsx").load().model.profile
    assert (profile.hours, profile.load_factor[:, 1].tolist()) == ((23, 24, 25), [0.5, 0.7, 0.9])


def test_quarter_hours_lose_the_energy_of_their_hours(tmp_path):
    hourly = tables_with(tmp_path, "hour,load_factor\n7,0.5\n8,0.9")
    rows = (f"{h}:{m:02},{f}\n" for h, f in ((7, 0.5), (8, 0.9)) for m in range(0, 60, 15))
    case, solution = tables_with(tmp_path, "hour,load_factor\n" + "".join(rows)), {"open": [2]}
    energy_kwh = pytest.approx(hourly.verify(solution).objective)
    assert case.verify(solution).objective == energy_kwh
    assert case.problem.evaluate(case.problem.initial[None]).objective[0] == energy_kwh
    branches = next(table for table in case.tabulate(solution) if table.name == "branches")
    assert sum(row[-1] for row in branches.rows) == energy_kwh


def test_what_a_profile_leaves_as_it_is_gets_a_warning(tmp_path):
    load, generation = tables_with(tmp_path, "hour,bus,load_factor\n1,8,0.5").warnings
    assert "no load_factor for bus 9" in load
    assert "no generation_factor for bus 8" in generation


def test_profile_counts_by_its_content_and_has_no_reference_value(day, tmp_path):
    (tmp_path / "moved.csv").write_bytes(day.read_bytes())
    paths = day, tmp_path / "moved.csv", day_file(tmp_path, {range(2, 34): "1"}), None
    hashes = [BuiltinCase("baran33", ("loss_kw",), path).load().input_hash for path in paths]
    assert [hashes.index(each) for each in hashes] == [0, 0, 2, 3]
    keys = single_values(["problem=reconfiguration/baran33", f"problem.profile={day}"])
    tree = compose_tree(CATALOGUE, keys)["problem"]
    assert reference_value("reconfiguration/baran33", tree) is None


def test_compromise_over_a_day_gets_bounds_of_its_own(day):
    model = BuiltinCase("baran33", ("loss_kw", "switch_operations"), day).load().model
    kwh = BEST_DAYS[None][1], BEST_DAYS[0][1]
    assert model.memberships["energy_loss_kwh"] == pytest.approx(kwh, rel=0.01)


def test_too_many_operations_are_a_violation_to_both_solvers():
    case = case_of(replace(builtin_case("baran33").model, max_switch_operations=7))
    genes = searched(builtin_case("baran33")).genes
    assert case.problem.evaluate(genes[None]).violation == [1]
    (broken,) = case.verifier.replay(case.decode(genes)).violations
    assert broken == "8 switch operations are more than the 7 allowed"


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), limit=st.integers(2, 6), flipped=st.booleans())
def test_search_within_a_limit_finds_what_enumeration_does(seed, limit, flipped):
    """The initial state may have a loop or a dark bus, which take operations of their own."""
    model, rng = made_feeder(seed, size=10, ties=3), np.random.default_rng(seed)
    branches = model.network.branches
    closed = branches.in_service.copy()
    closed[rng.choice(np.flatnonzero(model.switchable), 2 * flipped, replace=False)] ^= True
    branches = replace(branches, in_service=closed, rating_pu=branches.rating_pu + np.inf)
    model = replace(model, network=replace(model.network, branches=branches))
    free, case = case_of(model), case_of(replace(model, max_switch_operations=limit))
    every = np.array(list(product(*(range(int(n) + 1) for n in free.problem.space.span))), float)

    def operations(genes):
        return np.array([(model.closed_by(free.decode(g)["open"]) != closed).sum() for g in genes])

    every = np.unique(free.problem.repair(every), axis=0)
    is_within, repaired = operations(every) <= limit, case.problem.repair(every)
    assert np.array_equal(repaired[is_within], every[is_within])
    assert operations(repaired).max() <= limit
    walk = case.problem.neighbourhood.anneal(repaired[-1], 1.0, 40, rng)
    child = case.problem.neighbourhood.cross(walk.genes, repaired[0], 40, rng)
    assert operations([walk.genes, child.genes]).max() <= limit
    least = free.problem.evaluate(every[is_within]).objective.min()
    assert searched(case, 600).objective == pytest.approx(least)


@pytest.mark.parametrize("limit", [None, 2, 6])
def test_walks_over_a_day_are_priced_exactly(day, limit):
    problem = BuiltinCase("su84", ("loss_kw",), day, limit).load().problem
    rng = np.random.default_rng(0)
    mother, father = (problem.neighbourhood.anneal(problem.initial, 1.0, 60, rng) for _ in range(2))
    child = problem.neighbourhood.cross(mother.genes, father.genes, 60, rng)
    result = problem.evaluate(np.array([found.genes for found in (mother, father, child)]))
    assert result.objective == pytest.approx([mother[1], father[1], child[1]], rel=1e-7)
    assert result.criteria[:, 1].max() <= (limit or 26)
