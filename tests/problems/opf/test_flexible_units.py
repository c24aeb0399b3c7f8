"""Controllable loads and storage, DC lines, costs of reactive power, and several islands."""

import numpy as np
import pandapower as pp
import pytest

from hbmo_problems import BatchPowerFlow
from hbmo_problems.grid.formats import source_of_net
from hbmo_problems.opf.inputs import OpfOptions
from hbmo_problems.opf.settings import CustomCase, case_of_source
from support.equipped_nets import equipped_net
from support.made_feeders import searched
from support.matpower_files import CLEAN_TEXT, read_matpower
from support.opf_nets import cost_of, worst_excess
from support.random_nets import empty_net, run, written

EQUIPMENT = """
mpc.gen(4, :) = [4 -5 -2 0 -8 1 100 1 0 -20 0 0 0 0 0 0 0 0 0 0 0];
mpc.gencost(4, :) = [2 0 0 3 0.3 28 0];
mpc.gencost(5:8, :) = [2 0 0 3 0.02 0 0; 2 0 0 3 0 0.3 0; 2 0 0 3 0 0 0; 2 0 0 3 0 1 0];
mpc.dcline = [1 6 0 0 0 0 0 1 1 0 9 0 0 0 0 0 0; 1 3 1 10 0 0 0 1.02 1 -5 30 -9 9 -9 9 0.5 0.02];
mpc.dclinecost = [2 0 0 2 9 0; 2 0 0 2 0.1 0];
mpc = toggle_dcline(mpc, 'on');
"""


def best_of(case, evaluations=2000):
    ledger = searched(case, evaluations)
    verdict = case.verify(solution := case.decode(ledger.genes))
    assert (ledger.violation, verdict.violations) == (0, ())
    assert verdict.objective == pytest.approx(ledger.objective, rel=1e-8)
    return solution, verdict


def test_the_net_that_comes_back_has_our_cost_and_keeps_its_limits():
    case = case_of_source(source_of_net(equipped_net(), costs=True), OpfOptions())
    solution, verdict = best_of(case)
    net = run(written(case, solution))
    assert cost_of(net) == pytest.approx(verdict.objective, rel=1e-8)
    assert worst_excess(net) < 1e-4
    p_mw = dict(zip(solution["generators"], solution["p_mw"], strict=True))
    taken = [net.res_load.p_mw[20], net.res_storage.p_mw[5], net.res_dcline.p_to_mw[0]]
    assert [-p_mw[name] for name in ("load 20", "storage 5", "dcline 0 to")] == pytest.approx(taken)
    assert 0.5 < taken[0] < 3


def test_two_islands_and_a_dc_line_between_them_cost_what_runopp_finds():
    net, limits = empty_net(), {"min_q_mvar": -20, "max_q_mvar": 20, "controllable": True}
    pp.create_buses(net, 4, 110, min_vm_pu=0.95, max_vm_pu=1.05)
    for bus, price in ((0, 20), (2, 30)):
        grid = pp.create_ext_grid(net, bus, va_degree=10 * bus, min_p_mw=0, max_p_mw=90, **limits)
        pp.create_poly_cost(
            net, grid, "ext_grid", price, cp2_eur_per_mw2=0.1, cq2_eur_per_mvar2=0.1
        )
        pp.create_line(net, bus, bus + 1, 30, "149-AL1/24-ST1A 110.0")
        pp.create_load(net, bus + 1, 30, 10, controllable=False)
    pp.create_storage(net, 3, 0, 9, min_p_mw=-4, max_p_mw=4, **limits | {"min_q_mvar": -1})
    pp.create_poly_cost(net, 0, "storage", -25)
    pp.create_dcline(net, 1, 3, 5, 0, 0.3, 1, 1, max_p_mw=40, min_q_from_mvar=-3, max_q_from_mvar=3)
    net.dcline["min_q_to_mvar"], net.dcline["max_q_to_mvar"] = -2.0, 2.0
    case = case_of_source(source_of_net(net, costs=True), OpfOptions())
    solution, verdict = best_of(case)
    pp.runopp(net, numba=False)
    assert verdict.objective == pytest.approx(net.res_cost, rel=1e-5)
    assert cost_of(run(written(case, solution))) == pytest.approx(verdict.objective, rel=1e-8)


def test_matpower_dc_line_and_dispatchable_load(tmp_path):
    (tmp_path / "case.m").write_text(CLEAN_TEXT + EQUIPMENT)
    case = CustomCase(tmp_path / "case.m").load()
    solution, verdict = best_of(case)
    assert solution["generators"][3:] == ["generator 4", "dcline 2 from", "dcline 2 to"]
    *_, load_mw, from_mw, to_mw = solution["p_mw"]
    assert -20 < load_mw < 0 < -from_mw <= 30
    assert (solution["q_mvar"][3], to_mw) == pytest.approx((0.4 * load_mw, -0.98 * from_mw - 0.5))
    (tmp_path / "solved.m").write_bytes(case.solved_files(solution)["solved.m"])
    output_pu = read_matpower(tmp_path / "solved.m")[0].generators.output_pu
    p, q = 100 * output_pu.real, 100 * output_pu.imag
    active = [0.011, 0.032, 0.06, 0.3] * p[:4] ** 2 + [14, 19, 23, 28] * p[:4] + [120, 80, 40, 0]
    cost = active.sum() + 0.02 * q[0] ** 2 + 0.3 * q[1] + q[3] - 0.1 * p[4]
    again = BatchPowerFlow(tmp_path / "solved.m").solve()
    assert [cost, again.cost_usd_per_h[0]] == pytest.approx([verdict.objective] * 2, rel=1e-8)
    np.testing.assert_allclose(again.gen_p_mw[0], solution["p_mw"], atol=1e-6)
    off = solution | {"q_mvar": [0.0] * 6}
    assert any("of its power factor" in each for each in case.verify(off).violations)
