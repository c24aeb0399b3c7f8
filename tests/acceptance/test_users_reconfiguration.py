"""`reconfiguration/custom` on published networks at default settings, trade-offs, and a day."""

import csv

import pandapower as pp
import pandapower.networks
import pytest

from hbmo_problems.reconfiguration.model import OBJECTIVES
from hbmo_problems.reconfiguration.settings import BuiltinCase, CustomCase
from support.commands import UNTRACKED, result_of
from support.made_feeders import BEST_DAYS, REFERENCE, day_file, loss_by_pandapower, searched
from support.reference_data import reference_path

CUSTOM = "problem=reconfiguration/custom"


def best_of(hbmo_here, folder, key, most_kw):
    hbmo_here("run", CUSTOM, key, UNTRACKED, "output=job", cwd=folder)
    result = result_of(folder / "job")
    for run in result["runs"]:
        assert (run["feasible"], run["verified"]) == (True, True)
        assert run["objective"] <= most_kw
    return result["runs"][result["best_run"]]["objective"]


@pytest.mark.parametrize(
    ("name", "most_kw"),
    [("case33bw", 139.552), ("create_cigre_network_mv", 221.41), ("mv_oberrhein", 948.32)],
)
def test_pandapowers_networks(name, most_kw, hbmo_here, tmp_path):
    loss_kw = best_of(hbmo_here, tmp_path, f"problem.network={name}", most_kw)
    solved = pp.from_json(str(tmp_path / "job/solved.json"))
    assert loss_by_pandapower(solved) == pytest.approx(loss_kw)


@pytest.mark.parametrize(
    ("name", "most_kw"), [("case33bw", 139.552), ("case118zh", 869.731), ("case136ma", 280.194)]
)
def test_matpowers_feeders(name, most_kw, hbmo_here, tmp_path):
    path = reference_path(f"public/matpower/{name}.m")
    loss_kw = best_of(hbmo_here, tmp_path, f"problem.path={path}", most_kw)
    solved = CustomCase(tmp_path / "job/solved.m").load()
    assert solved.verify(solved.decode(solved.problem.initial)).objective == pytest.approx(loss_kw)


@pytest.mark.parametrize(
    "keys", ["runs=4", *(f"runs=1 seed={seed}" for seed in (1, 2, 3)), "runs=1 islands.count=4"]
)
def test_tradeoffs_of_baran33_hold_its_whole_pareto_front(keys, hbmo_here, tmp_path):
    case = "problem=reconfiguration/baran33_fuzzy", "budget.evaluations=50000"
    hbmo_here("run", *case, *keys.split(), UNTRACKED, "output=job", cwd=tmp_path)
    with (tmp_path / "job/tradeoffs.csv").open() as file:
        rows = {row["open"]: row for row in csv.DictReader(file)}
    points = REFERENCE["baran33_fuzzy"]["pareto"]
    assert len(rows) == len(points) == 19
    for point in points:
        row = rows[" ".join(map(str, point["open"]))]
        assert [float(row[n]) for n in OBJECTIVES] == pytest.approx([point[n] for n in OBJECTIVES])
        assert row["verified"] == "yes"


@pytest.mark.parametrize("limit", [None, 4])
def test_best_day_of_baran33_is_found_from_every_seed_and_verified(limit, hbmo_here, tmp_path):
    (opened, kwh), day = BEST_DAYS[limit], day_file(tmp_path)
    case = BuiltinCase("baran33", ("loss_kw",), day, limit).load()
    for seed in range(100):
        assert case.decode(searched(case, seed=seed).genes) == {"open": opened}
    keys = "problem.profile=day.csv", f"problem.max_switch_operations={limit or 'null'}"
    hbmo_here(
        "run", "problem=reconfiguration/baran33", *keys, UNTRACKED, "output=job", cwd=tmp_path
    )
    for run in result_of(tmp_path / "job")["runs"]:
        assert (run["verified"], run["solution"]) == (True, {"open": opened})
        assert run["verified_objective"] == pytest.approx(kwh, abs=5e-4)
    with (tmp_path / "job/tradeoffs.csv").open() as file:
        rows = {row["switch_operations"]: row for row in csv.DictReader(file)}
    for operations in (0, 4):
        found = float(rows[str(operations)]["energy_loss_kwh"])
        assert found == pytest.approx(BEST_DAYS[operations][1], abs=5e-4)


@pytest.mark.parametrize(
    ("name", "keys", "opened", "loss_kw"),
    [
        ("storage", ["problem.fixed=[7]"], [2, 7], 96.473),
        ("busbus_tie", [], [2], 70.514),
        ("planned_line", [], [2, 7], 78.574),
    ],
)
def test_nets_from_the_field(name, keys, opened, loss_kw, hbmo_here, tmp_path):
    path = f"problem.path={reference_path(f'inputs/field/{name}.json')}"
    hbmo_here("run", CUSTOM, path, *keys, UNTRACKED, "output=job", cwd=tmp_path)
    for run in result_of(tmp_path / "job")["runs"]:
        assert (run["verified"], run["solution"]) == (True, {"open": opened})
    solved = pp.from_json(str(tmp_path / "job/solved.json"))
    assert loss_by_pandapower(solved) == pytest.approx(loss_kw, abs=5e-4)


def test_only_lines_with_a_switch_operate_on_a_low_voltage_town():
    net, case = pandapower.networks.lv_schutterwald(), CustomCase(network="lv_schutterwald").load()
    verdict = case.verify(case.decode(searched(case, 4000).genes))
    operated = {step["branch"] for step in verdict.details["switching"]}
    assert verdict.feasible
    assert operated
    assert operated <= set(net.switch.element[net.switch.et == "l"])
