import pickle
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from matplotlib.figure import Figure

from hbmo_experiments.jobs.verification import verified_result
from hbmo_problems.case import Table
from hbmo_problems.errors import InputError
from hbmo_problems.reconfiguration.inputs.choices import Bounds
from hbmo_problems.reconfiguration.present.plots import bus_places
from support.made_feeders import (
    RING,
    assert_agreement,
    loss_by_pandapower,
    net_case,
    ring_case,
    searched,
)


def best_open(case):
    return case.decode(searched(case, 100).genes)["open"]


@pytest.fixture(scope="module")
def net():
    """Two sources, twin and three-winding transformers, a split busbar and a dead corner."""
    net = pp.create_empty_network(sn_mva=5)
    pp.create_buses(net, 12, [110, 20, 20, 20, 20, 20, 20, 110, 10, 20, 20, 20])
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_ext_grid(net, 7, vm_pu=1.01, va_degree=5)
    for tap, in_service in ((-1, True), (0, True), (0, False)):
        pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=tap, in_service=in_service)
    net.trafo["vn_lv_kv"] = 20.5
    pp.create_transformer3w(net, 7, 6, 8, "63/25/38 MVA 110/20/10 kV", tap_pos=1)
    pp.create_switch(net, 1, 2, "b")
    pp.create_switch(net, 3, 9, "b", closed=False)
    pp.create_lines(
        net,
        [2, 3, 4, 5, 1, 4, 10],
        [3, 4, 5, 6, 4, 9, 11],
        [4, 6, 3, 2, 5, 1, 1],
        "NA2XS2Y 1x95 RM/25 12/20 kV",
        index=[0, 1, 2, 5, 8, 9, 12],
    )
    net.line.loc[8, "in_service"] = False
    pp.create_switch(net, 6, 5, "l", closed=False)
    pp.create_switch(net, 5, 2, "l")
    pp.create_loads(net, [3, 4, 5, 8, 9], p_mw=[2, 3, 2, 4, 1], q_mvar=0.5)
    pp.create_sgen(net, 4, p_mw=1, q_mvar=0.2)
    pp.create_shunt(net, 5, q_mvar=-0.4, p_mw=0.01)
    return net


def test_pandapower_net_agrees_with_itself_and_is_written_back(net):
    case = pickle.loads(pickle.dumps(net_case(net, switchable="lines")))
    assert "nothing can supply bus 10, 11" in case.warnings[-1]
    assert case.decode(case.problem.initial) == {"open": [5, 8]}
    ledger = searched(case, 200)
    for genes in (case.problem.initial, ledger.genes):
        assert_agreement(case, genes)
    solution = case.decode(ledger.genes)
    solved = pp.from_json_string(case.solved_files(solution)["solved.json"].decode())
    assert solution != {"open": [5, 8]}
    assert loss_by_pandapower(solved) == pytest.approx(ledger.objective)
    assert solved.line.in_service[12]
    assert solved.trafo.in_service.tolist() == [True, True, False]
    tables = {table.name: table for table in case.tabulate(solution)}
    assert sorted(row[0] for row in tables["buses"].rows) == list(range(10))
    case.draw(solution, Figure(layout="constrained"))


def test_transformers_rating_is_pandapowers_loading(net):
    solved = deepcopy(net)
    solved.line.loc[5, "in_service"] = False
    solved.line["max_i_ka"] = 9.0
    loss_by_pandapower(solved)
    loading = solved.res_trafo.loading_percent.max()
    for percent, feasible in ((loading + 0.01, True), (loading - 0.01, False)):
        case = net_case(solved, max_loading_percent=percent)
        assert (case.problem.evaluate(case.problem.initial[None]).violation[0] == 0) == feasible
        assert case.verify({"open": [5, 8]}).feasible == feasible


def test_branches_that_may_switch_are_named_by_index_or_label(net):
    def switchable(**choices):
        model = net_case(net, **choices).model
        return [model.names[at] for at in np.flatnonzero(model.switchable)]

    assert switchable(switchable="switches") == [2, 5, "switch 0"]
    assert switchable(switchable=(1, "Line 8", "trafo_2"), fixed=(1,)) == [8, "trafo 2"]
    case = net_case(net, switchable="all", couplers=False)
    assert_agreement(case, genes := searched(case, 200).genes)
    solution = case.decode(genes)
    assert sum(isinstance(name, str) for name in solution["open"]) == 2
    assert case.read_solution(solution, "mine.json") == solution


def test_matpower_feeder_is_written_back_with_only_two_states_changed(tmp_path):
    case = ring_case(tmp_path)
    assert_agreement(case, genes := searched(case, 100).genes)
    expected = RING.replace("0 1; % the", "0 0; % the").replace("0 0 0;\n];", "0 0 1;\n];")
    assert case.solved_files(case.decode(genes)) == {"solved.m": expected.encode()}


@pytest.mark.parametrize(
    "edit", [("0 0 0;\n];", "0 0 1;\n];"), ("0 1; % the", "0 0; % the"), (" 10 1 1.1", " 0 1 1.1")]
)
def test_meshed_or_unsupplied_start_or_no_base_voltage_ends_at_the_same_answer(tmp_path, edit):
    case = ring_case(tmp_path, edit)
    assert_agreement(case, genes := searched(case, 100).genes)
    assert case.decode(genes) == {"open": [3]}


def test_feeder_with_nothing_to_switch_is_solved_as_it_stands(tmp_path):
    case = ring_case(tmp_path, fixed=(4,), objectives=("loss_kw", "switch_operations"))
    assert "none can change" in case.warnings[0]
    assert best_open(case) == [4]
    assert case.verify({"open": [4]}).objective == pytest.approx(0, abs=1e-5)


def test_compromise_between_objectives_that_do_not_conflict_is_verified():
    objectives = ("loss_kw", "voltage_deviation_pu")
    ring = pandapower.networks.simple_mv_open_ring_net()
    case = net_case(ring, objectives=objectives)
    result = verified_result(case, 0, ledger := searched(case, 50), "evaluations")
    assert result.objective < 1e-5
    assert case.model.memberships["loss_kw"] == pytest.approx((26.2042, 26.4662), abs=1e-4)
    assert result.verified
    assert not verified_result(case, 0, replace(ledger, objective=0.01), "evaluations").verified


def test_narrow_bounds_are_verified_and_their_plot_shows_no_rounding():
    ring = pandapower.networks.simple_mv_open_ring_net()
    bounds = Bounds(loss_kw=(26.2041626, 26.2042), voltage_deviation_pu=(0.007, 0.017))
    case = net_case(ring, objectives=("voltage_deviation_pu", "loss_kw"), bounds=bounds)
    assert verified_result(case, 0, searched(case, 50), "evaluations").verified
    before = case.verify({"open": [3]}).details["before"]
    row = [before["voltage_deviation_pu"] + 1e-12, before["loss_kw"], 1.0, "yes"]
    columns = (*case.model.objectives, "satisfaction", "max_min")
    case.draw_tradeoffs(Table("tradeoffs", "", columns, [row]), figure := Figure())
    assert np.ptp(figure.axes[0].get_xlim()) == pytest.approx(0.001)


def test_sources_of_a_large_feeder_are_drawn_apart():
    star = pp.create_empty_network()
    pp.create_buses(star, 320, 20)
    for bus in (0, 1):
        pp.create_ext_grid(star, bus)
    pp.create_lines(star, [0] + [1] * 317, range(2, 320), 1, "NA2XS2Y 1x95 RM/25 12/20 kV")
    model = net_case(star).model
    across = bus_places(model, model.network.branches.in_service)[:, 0]
    assert abs(across[1] - across[0]) > 0.01 * np.ptp(across)


def test_a_vast_rating_does_not_blunt_the_verification(tmp_path):
    objectives = ("loss_kw", "load_balance_a")
    case = ring_case(tmp_path, objectives=objectives, max_current_a=1e8)
    assert case.verify({"open": [3]}).resolution < 0.01


@pytest.mark.parametrize("impedance", ["0 1e-10", "1e-13 1e-13"])
def test_switch_written_as_almost_no_impedance_is_verified(tmp_path, impedance):
    case = ring_case(tmp_path, ("2 3 0.05 0.04", f"2 3 {impedance}"))
    assert verified_result(case, 0, searched(case, 50), "evaluations").verified


def test_line_without_reactance_behind_a_phase_shift_is_verified():
    ring = pandapower.networks.simple_mv_open_ring_net()
    pp.create_load(ring, low := pp.create_bus(ring, 0.4), 0.2, 0.05)
    pp.create_transformer(ring, 2, low, "0.4 MVA 20/0.4 kV")
    ring.line.loc[0, "x_ohm_per_km"] = 0
    case = net_case(ring)
    assert_agreement(case, case.problem.initial)


@pytest.mark.parametrize(
    ("edit", "choices", "words"),
    [
        (("0 0 0;\n];", "1 0 0;\n];"), {}, "may not switch: 4. Transformers switch only on"),
        (("0 0 0;\n];", "0 0 0;\n];"), {"switchable": (2, 3)}, "open and may not switch: 4."),
        (("2 4 0.02", "% 2 4 0.02"), {}, "Ties must be in the input"),
        (("0 0 0;\n];", "0 0 1;\n];"), {}, "meshed at first, with 1 closed loop."),
        (("0 0 0;\n];", "0 0 0; 3 2 1 1 0 0 0 0 0 0 1];"), {}, "in problem.fixed: 2, 5."),
    ],
)
def test_layout_that_would_surprise_is_explained(tmp_path, edit, choices, words):
    (warning,) = ring_case(tmp_path, edit, **choices).warnings
    assert words in warning


def test_what_cannot_switch_is_not_passed_over_in_silence(net):
    warnings = " ".join(net_case(net, switchable=(1, 8, "trafo3w 0 mv")).warnings)
    assert "trafo3w 0 mv cannot switch" in warnings
    with pytest.raises(InputError, match="A switch is named by the line"):
        net_case(net, switchable=("switch 2",))


def test_matpower_generator_holds_its_voltage_in_every_hour(tmp_path):
    (profile := tmp_path / "day.csv").write_text(
        "hour,load_factor,generation_factor\n1,1,0\n2,.5,2"
    )
    case = ring_case(tmp_path, ("3 1 2 1", "3 2 2 1"), ("1.05 10", "1.01 10"), profile=profile)
    assert case.model.demand_kw == pytest.approx([5000, 1500])
    assert_agreement(case, genes := searched(case, 50).genes)
    tables = {table.name: table for table in case.tabulate(case.decode(genes))}
    assert tables["buses"].rows[2] == pytest.approx([3, 1.01, 1.01, 1.01, 1.01])


def test_limits_of_the_file_and_of_the_keys_hold(tmp_path):
    def broken(**choices):
        return " ".join(ring_case(tmp_path, **choices).verify({"open": [4]}).violations)

    assert broken(voltage_limits=False) == ""
    assert "bus 4 voltage (pu) 0.97" in broken()
    assert "bus 2 voltage (pu) 1.01" in broken(vmax_pu=1.005)
    assert broken(max_current_a=200).startswith("branch 2 current")
    (table := tmp_path / "limits.csv").write_text("branch,rating_a,switchable\n4,100,\n2,,no\n")
    case = ring_case(tmp_path, branch_table=table)
    assert best_open(case) == [4]
    assert case.input_hash != ring_case(tmp_path).input_hash


def test_unknown_column_of_the_branch_table_gets_a_warning(tmp_path):
    (table := tmp_path / "limits.csv").write_text("branch,switchable,amperes\n2,no,100\n")
    warnings = ring_case(tmp_path, branch_table=table).warnings
    assert "limits.csv: unknown columns are not read: amperes." in warnings


def test_bounds_that_nothing_meets_still_lead_to_the_nearest(tmp_path):
    bounds = Bounds(loss_kw=(0, 1), switch_operations=(0, 10))
    case = ring_case(tmp_path, objectives=("loss_kw", "switch_operations"), bounds=bounds)
    assert best_open(case) == [3]
    assert_agreement(case, searched(case, 100).genes)


@pytest.mark.parametrize(
    ("edits", "choices", "words"),
    [
        ([("0 0 0;\n];", "0 0 1;\n];")], {"max_switch_operations": 0}, "it takes 1 to make it so"),
        ([], {"objectives": ("energy_loss_kwh",)}, "Give problem.profile"),
        ([("1 3 0 0", "1 1 0 0")], {}, "no source"),
        ([("2 4 0.02 0.02", "2 4 0 0")], {}, "branch 4 has zero impedance"),
        ([("0.98 0 1", "0.98 0 0")], {}, "from a source to bus 2, 3, 4"),
        ([("0 0 0;\n];", "0 0 1;\n];")], {"switchable": ()}, "closes a loop"),
        ([], {"fixed": (9,)}, "problem.fixed: there is no branch 9. The numbers run from 1 to 4"),
        ([], {"switchable": "switches"}, "does not say where they are"),
        ([], {"objectives": ("load_balance_a",)}, "needs a rating_a"),
        ([], {"vmin_pu": 1.05, "vmax_pu": 0.95}, "swapped"),
        ([(" 10 1 1.1", " 0 1 1.1")], {"max_current_a": 5}, "no base kV at bus 2, 3, 4"),
        ([("4 1 3 1", "4 1 3000 1")], {"objectives": ("loss_kw", "switch_operations")}, "units"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(tmp_path, edits, choices, words):
    with pytest.raises(InputError, match=words):
        ring_case(tmp_path, *edits, **choices)
