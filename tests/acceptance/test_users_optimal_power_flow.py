"""`opf/custom` with default settings on pandapower's networks and on templates."""

import json

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

from hbmo_problems.grid.formats import source_of_net
from hbmo_problems.opf.inputs import OpfOptions
from hbmo_problems.opf.settings import CustomCase, case_of_source
from support.commands import UNTRACKED, hbmo, repeatable_part, result_of
from support.made_feeders import searched
from support.opf_nets import cost_of, mixed_net, solved, worst_excess
from support.reference_data import reference_path

CUSTOM = "problem=opf/custom"
# Those of pandapower.networks that have costs, and up to 300 buses.
PRICED = [
    *(f"case{n}" for n in (5, "6ww", 9, 14, "24_ieee_rts", 30, "_ieee30", "33bw", 39, 57)),
    *(f"case{n}" for n in ("89pegase", 118, 145, "_illinois200", 300)),
    *("GBreducednetwork", "iceland"),
]


def checked_runs(folder, *problem):
    hbmo("run", CUSTOM, *problem, UNTRACKED, "output=out", cwd=folder)
    result = result_of(folder / "out")
    assert all(run["feasible"] and run["verified"] for run in result["runs"])
    best = result["runs"][result["best_run"]]["objective"]
    written = pp.from_json(str(folder / "out/solved.json"))
    pp.runpp(written, numba=False)
    assert cost_of(written) == pytest.approx(best, rel=1e-6)
    assert worst_excess(written) < 1e-3
    verdict = json.loads(hbmo("evaluate", "solution=out/solution.json", cwd=folder).stdout)
    assert verdict["objective"] == pytest.approx(best, rel=1e-6)
    return [run["objective"] for run in result["runs"]]


@pytest.mark.parametrize("by_name", [True, False])
@pytest.mark.parametrize("name", ["case14", "case30", "case39", "case118"])
def test_within_a_thousandth_of_runopp(name, by_name, tmp_path):
    net = getattr(pandapower.networks, name)()
    pp.to_json(net, str(tmp_path / "net.json"))
    costs = checked_runs(
        tmp_path, f"problem.network={name}" if by_name else "problem.path=net.json"
    )
    net.ext_grid["controllable"] = True
    pp.runopp(net, numba=False)
    print(f"{name}: runopp {net.res_cost:.4f}, worst run {max(costs):.4f}")
    assert max(costs) <= 1.001 * net.res_cost


def searched_cost(case):
    """Of one run with the default budget."""
    ledger = searched(case)
    verdict = case.verify(solution := case.decode(ledger.genes))
    assert (ledger.violation, verdict.violations) == (0, ())
    assert verdict.objective == pytest.approx(ledger.objective, rel=1e-6)
    return verdict.objective, solution


def assert_meets_runopp(name, net):
    case = case_of_source(source_of_net(net, costs=True), OpfOptions())
    for start in ("flat", "pf"):
        try:
            pp.runopp(net, numba=False, init=start)
            break
        except pp.OPFNotConverged:
            continue
    else:
        pytest.skip("runopp does not converge")
    cost, solution = searched_cost(case)
    ours = solved(case, solution)
    assert worst_excess(ours) < 1e-3
    assert cost_of(ours) == pytest.approx(cost, rel=1e-6)
    print(f"\n{name}: runopp {net.res_cost:.6f}, ours {cost:.6f}")
    assert cost <= net.res_cost + 1e-4 * abs(net.res_cost)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", PRICED)
def test_within_a_ten_thousandth_of_runopp(name):
    assert_meets_runopp(name, getattr(pandapower.networks, name)())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["cigre", "mv_oberrhein", "1-LV-rural1--2-sw", "1-MV-rural--2-sw"])
def test_a_distribution_net_with_flexible_units_meets_runopp(name):
    if name == "cigre":
        net = pandapower.networks.create_cigre_network_mv(with_der="all")
    elif name == "mv_oberrhein":
        net = pandapower.networks.mv_oberrhein()
    else:
        net = pytest.importorskip("simbench").get_simbench_net(name)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"], net.line["max_loading_percent"] = 0.9, 1.08, 100.0
    net.ext_grid = net.ext_grid.assign(min_p_mw=-90, max_p_mw=90, min_q_mvar=-90, max_q_mvar=90)
    net.ext_grid["controllable"], net.trafo["shift_degree"] = False, 0.0
    for grid in net.ext_grid.index:
        pp.create_poly_cost(net, grid, "ext_grid", 50, cp0_eur=100)
    for kind, least, price in (("sgen", 0, 49.5), ("storage", -1, -49.8), ("load", 0.5, -51)):
        table = net[kind]
        table["controllable"] = np.arange(len(table)) < 8
        size = table.p_mw.abs().where(table.controllable)
        table["min_p_mw"], table["max_p_mw"] = least * size, size
        table["min_q_mvar"], table["max_q_mvar"] = -0.3 * size, 0.3 * size
        for index in table.index[:8]:
            pp.create_poly_cost(net, index, kind, price)
    assert_meets_runopp(name, net)


@pytest.mark.parametrize("name", ["case_RTS_GMLC", "case9Q", "case30Q"])
def test_a_matpower_case_with_a_dc_line_or_reactive_costs_is_solved(name):
    path = reference_path("public") / "matpower" / f"{name}.m"
    print(f"\n{name}: {searched_cost(CustomCase(path).load())[0]:.4f}")


@pytest.mark.parametrize(
    ("name", "outages", "cost"),
    [
        ("double_circuit", "all", 2332.91),
        ("double_meshed", ["line_0"], 1813.94),
        ("flexload", (), 1341.869),
    ],
)
def test_nets_from_the_field(name, outages, cost):
    case = CustomCase(reference_path(f"inputs/field/{name}.json"), outages=outages).load()
    assert searched_cost(case)[0] == pytest.approx(cost, rel=3e-6)


def test_net_with_every_kind_of_element(tmp_path):
    pp.to_json(mixed_net(), str(tmp_path / "net.json"))
    costs = checked_runs(tmp_path, "problem.path=net.json")
    assert max(costs) <= 1.001 * min(costs)


@pytest.mark.parametrize(("name", "target"), [("ieee30_n1", "mine"), ("case30", "mine.xlsx")])
def test_template_gives_the_runs_of_its_case(name, target, tmp_path):
    hbmo("init", f"opf/{name}", target, cwd=tmp_path)
    hbmo("run", f"problem=opf/{name}", UNTRACKED, "output=a", cwd=tmp_path)
    hbmo("run", CUSTOM, f"problem.path={target}", UNTRACKED, "output=b", cwd=tmp_path)
    assert repeatable_part(tmp_path / "a") == repeatable_part(tmp_path / "b")
