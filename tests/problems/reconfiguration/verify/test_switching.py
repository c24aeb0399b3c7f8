"""Which branches switch, which limits hold, and the steps. The oracle is pandapower's `runpp`."""

from copy import deepcopy
from dataclasses import replace
from functools import cache
from itertools import combinations

import networkx as nx
import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from hbmo_problems.grid.formats import source_of_net
from hbmo_problems.reconfiguration import verify
from hbmo_problems.reconfiguration.inputs.switches import usual_switchable
from hbmo_problems.reconfiguration.settings import CustomCase
from hbmo_tracking.files import write_csv
from hbmo_tracking.folder import ResultFolder
from hbmo_tracking.migration import migrated
from support.made_feeders import (
    builtin_case,
    case_of,
    loss_by_pandapower,
    made_feeder,
    net_case,
    ring_case,
    searched,
)


@cache
def empty_net():
    return pp.create_empty_network(add_stdtypes=False)


def net_of(ends, km, mw, ties=(), switches=(), max_i_ka=0.3):
    """At 20 kV, fed at bus 0. Each tie has an open switch."""
    net = deepcopy(empty_net())
    pp.create_buses(net, len(mw), 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, *np.transpose(ends), km, 0.3, 0.35, 0, max_i_ka)
    pp.create_loads(net, net.bus.index, np.array(mw, float), np.divide(mw, 3))
    for line in (*ties, *switches):
        pp.create_switch(net, ends[line][0], line, "l", closed=line not in ties)
    return net


def planned_line(switches=()):
    """Line 6 is the tie. Line 7 is out of service, and has no switch."""
    ends = [(0, 1), (1, 2), (2, 3), (3, 4), (0, 5), (5, 6), (4, 6), (0, 3)]
    net = net_of(ends, [3] * 5 + [1] * 3, [0, 1.5, 1.5, 1.5, 1.5, 0.3, 0], [6], switches)
    net.line.loc[7, "in_service"] = False
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.95, 1.05
    return net


def solved(net, opened):
    net = deepcopy(net)
    net.switch.loc[net.switch.et == "l", "closed"] = True
    net.line["in_service"] = ~net.line.index.isin(opened)
    loss_by_pandapower(net)
    return net


def best(case):
    solution = case.decode(searched(case, 150).genes)
    return solution["open"], case.verify(solution)


def plan_of(case, opened):
    (table,) = (each for each in case.tabulate({"open": opened}) if each.name == "switching")
    rows = [dict(zip(table.columns, row, strict=True)) for row in table.rows]
    details = case.verify({"open": opened}).details
    steps = [(row["action"], row["branch"]) for row in rows]
    assert steps == [(step["action"], step["branch"]) for step in details["switching"]]
    return steps, rows, " ".join(details.get("cautions", ()))


def assert_rows_are_pandapowers(net, opened, rows, first_line=0):
    opened = set(opened)
    for row in rows:
        opened ^= {row["branch"] - first_line}
        state = solved(net, opened)
        vm_pu = state.res_bus.vm_pu
        loadings = np.append(state.res_line.loading_percent, state.res_trafo.loading_percent)
        assert row["loading_percent"] == pytest.approx(np.nanmax(loadings))
        assert (row["vm_min_pu"], row["vm_max_pu"]) == pytest.approx((vm_pu.min(), vm_pu.max()))
        assert (row["dark_buses"] or "").split() == [str(bus) for bus in vm_pu.index[vm_pu.isna()]]


def test_line_out_of_service_without_a_switch_stays_out():
    case = net_case(net := planned_line())
    opened, verdict = best(case)
    assert (opened, verdict.feasible) == ([2, 7], True)
    assert verdict.objective == pytest.approx(loss_by_pandapower(solved(net, opened)))
    assert verdict.objective == pytest.approx(78.574, abs=1e-3)
    assert case.verify({"open": [2, 6]}).violations == ("line 7 may not switch",)
    assert [step.get("no_switch") for step in verdict.details["switching"]] == [None, True]
    assert [row["remark"] for row in plan_of(case, opened)[1]] == [None, "no switch"]

    lowest_pu = solved(net, [0, 7]).res_bus.vm_pu.min()
    assert lowest_pu == pytest.approx(0.9356, abs=1e-4)
    assert f"{lowest_pu:.6g} is below 0.95" in case.verify({"open": [0, 7]}).violations[0]


def test_keys_bring_in_the_planned_line_and_lift_the_limits():
    case = net_case(planned_line(), switchable="lines", voltage_limits=False)
    assert best(case)[1].objective == pytest.approx(31.03, abs=0.01)
    assert case.verify({"open": [0, 7]}).feasible
    assert 7 not in best(net_case(planned_line(), switchable=(1, 3, 6, 7)))[0]


def test_only_a_nets_own_switches_operate_where_they_give_a_choice():
    case = net_case(planned_line(switches=[1, 3]))
    losses = {line: loss_by_pandapower(solved(planned_line(), [line, 7])) for line in (1, 3, 6)}
    assert best(case)[0] == [min(losses, key=losses.get), 7]
    assert case.verify({"open": [2, 7]}).violations == ("line 2 may not switch",)


@pytest.mark.parametrize(("closed", "mw"), [(False, [0, 1, 1, 3, 0]), (True, [0, 1, 1, 0, 3])])
def test_a_bus_coupler_closes_and_opens_like_any_switch(closed, mw):
    ends = [(0, 1), (1, 2), (2, 3), (0, 4)]
    net = net_of(ends, 3, mw, ties=[3] * closed, switches=[2] * (not closed))
    pp.create_switch(net, 3, 4, "b", closed=closed)
    case = net_case(net)
    opened, verdict = best(case)
    steps = [("close", 3), ("open", "switch 1")] if closed else [("close", "switch 1"), ("open", 2)]
    assert plan_of(case, opened)[0] == steps
    net.switch["closed"] = [closed, not closed]
    assert verdict.objective == pytest.approx(loss_by_pandapower(net))
    written = pp.from_json_string(case.solved_files({"open": opened})["solved.json"].decode())
    assert written.switch.closed.tolist() == [closed, not closed]
    held = {"fixed": ("switch_1",)} if closed else {"couplers": False}
    assert "switch 1" not in net_case(net, **held).model.names


def test_job_of_the_first_release_operates_no_coupler(tmp_path):
    target = {"_target_": "hbmo_problems.reconfiguration.settings.CustomCase"}
    stored = {"problem": target | {"path": "net.json", "switchable": "all"}}
    assert migrated(stored, 1, tmp_path)["problem"]["couplers"] is False


def test_coupler_stays_as_it_is_between_parallel_transformers_and_before_a_spare_busbar():
    def operated(net):
        model = net_case(net).model
        return [model.names[at] for at in np.flatnonzero(model.is_coupler)]

    net = two_feeders(va_degree=0)
    pp.create_switch(net, 1, 6, "b", index=20)
    spare = pp.create_bus(net, 20)
    pp.create_switches(net, [2, 5], [spare, spare], "b", closed=False)
    assert operated(net) == ["switch 20"], "it joins two grids"
    net.ext_grid.loc[1, "in_service"] = False
    pp.create_switch(net, 0, 7, "b")
    assert operated(net) == []
    pp.create_load(net, spare, 0.1)
    assert operated(net) == ["switch 21", "switch 22"]


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_switches_operate_alone_exactly_where_enumeration_finds_two_radial_networks(seed):
    rng = np.random.default_rng(seed)
    ends = [(int(rng.integers(bus)), bus) for bus in range(1, 6)]
    pairs = [pair for pair in combinations(range(6), 2) if pair not in ends]
    *ties, coupler = (pairs[at] for at in rng.permutation(len(pairs))[:3])
    ends += ties
    has_switch, in_service = rng.random(7) < 0.25, np.append([True] * 5, rng.random(2) < 0.2)
    net = net_of(ends, 1, [0.1] * 6, switches=np.flatnonzero(has_switch).tolist())
    net.line["in_service"] = in_service
    switches = [pair for pair, has in zip(ends, has_switch, strict=True) if has]
    if rng.random() < 0.5:
        pp.create_switch(net, *coupler, "b", closed=rng.random() < 0.5)
        switches.append(coupler)
    fixed = [pair for pair, is_in in zip(ends, in_service & ~has_switch, strict=True) if is_in]
    graphs = (nx.Graph([*fixed, *on]) for on in combinations(switches, max(5 - len(fixed), 0)))
    radial = sum(len(graph) == 6 and nx.is_tree(graph) for graph in graphs)

    expected = has_switch if radial > 1 else has_switch | in_service | (not switches)
    assert usual_switchable(source_of_net(net, costs=False).network).tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("limits", "choices", "feasible", "words"),
    [
        ("0.98 0.98", {}, True, "but its source is set to 1 pu"),
        ("0.98 0.98", {"voltage_limits": True}, False, "no configuration can be feasible"),
        ("0.98 0.9", {}, False, "no configuration can be feasible"),
        ("0 0", {}, True, ""),
        ("1.1 0.9", {"vmin_pu": 0.8}, True, "narrower than vmin_pu = 0.8"),
    ],
)
def test_limits_at_a_source_have_a_clear_outcome(tmp_path, limits, choices, feasible, words):
    case = ring_case(tmp_path, ("110 1 1.1 0.9", f"110 1 {limits}"), **choices)
    verdict = best(case)[1]
    assert verdict.feasible == feasible
    assert words in " ".join(case.warnings)
    assert bool(words) == bool(case.warnings)
    assert ("voltage_limits=false" in str(verdict.details.get("cautions"))) != feasible


def test_no_amperes_are_made_up_without_a_base_voltage(tmp_path):
    rated = "2 3 0.05 0.04 0.01 0 ", "2 3 0.05 0.04 0.01 1 "
    case = ring_case(tmp_path, (" 10 1 1.1", " 0 1 1.1"), rated)
    verdict, table = case.verify({"open": [3]}), case.tabulate({"open": [3]})[-1]
    assert verdict.violations[0].startswith("branch 2 loading (%)")
    assert verdict.details["after"]["load_balance_a"] is None
    assert {cell for row in table.rows for cell in row[5:8]} == {None}


def two_feeders(shift=0, va_degree=None, vm_pu=1.0, max_i_ka=0.3):
    """Buses 1 to 5 and bus 6 have a transformer each, on one grid or two. Line 4 is the tie."""
    ends = [(bus, bus + 1) for bus in range(1, 6)]
    net = net_of(ends, 2, [0, 0, 1.5, 1.5, 1.5, 1.5, 0, 0], [4], range(4), max_i_ka)
    net.bus.loc[[0, 7], "vn_kv"] = 110.0
    pp.create_ext_grid(net, 7, vm_pu, va_degree or 0)
    for high, low, degree in ((0, 1, shift), (0 if va_degree is None else 7, 6, 0)):
        pp.create_transformer_from_parameters(
            net, high, low, 25, 110, 20, 0.3, 12, 14, 0.07, degree
        )
    return net


@pytest.mark.parametrize(
    ("figures", "choices", "words"),
    [
        ({"shift": 150}, {}, "153 degrees across line 4"),
        ({"shift": 30}, {"ratings": False}, "33 degrees across line 4"),
        ({"va_degree": 30}, {"ratings": False}, "33 degrees across line 4"),
        ({"va_degree": 0, "vm_pu": 1.15, "max_i_ka": 0.2}, {}, "closed first, line"),
    ],
)
def test_tie_that_cannot_close_live_closes_after_the_opening(figures, choices, words):
    net = two_feeders(**figures)
    steps, rows, cautions = plan_of(net_case(net, **choices), [2])
    assert steps == [("open", 2), ("close", 4)]
    assert "bus 4, 5 will be dark until step 2" in cautions
    assert words in cautions
    assert solved(net, []).res_line.loading_percent.max() > 100
    if not choices:
        assert_rows_are_pandapowers(net, [4], rows)


def test_phase_shift_counts_though_the_nets_option_ignores_it():
    net = two_feeders(shift=150)
    net.user_pf_options = {"calculate_voltage_angles": False}
    assert plan_of(net_case(net), [2])[0] == [("open", 2), ("close", 4)]


def test_tie_between_two_sources_closes_live_where_that_keeps_the_limits():
    net = two_feeders(va_degree=2, vm_pu=1.01)
    steps, rows, cautions = plan_of(net_case(net), [2])
    assert (steps, cautions) == ([("close", 4), ("open", 2)], "")
    assert_rows_are_pandapowers(net, [4], rows)


def test_angle_of_a_matpower_source_counts(tmp_path):
    second = ("2 4 0.02", "5 4 0.02"), ("0.99;\n", "0.99;\n5 3 0 0 0 0 1 1 30 10 1 1.1 0.9;\n")
    case = ring_case(tmp_path, *second, ("1 1 0];", "1 1 0; 5 0 0 9 -9 1.02 10 1 9 0];"))
    assert plan_of(case, [3])[0] == [("open", 3), ("close", 4)]


def as_tables(net, folder):
    """Branches are numbered from 1."""
    source_pu = dict(zip(net.ext_grid.bus, net.ext_grid.vm_pu, strict=True))
    buses = ["bus,base_kv,p_kw,q_kvar,source_voltage_pu"] + [
        f"{at.bus},20,{1e3 * at.p_mw},{1e3 * at.q_mvar},{source_pu.get(at.bus, '')}"
        for at in net.load.itertuples()
    ]
    branches = ["branch,from_bus,to_bus,r_ohm,x_ohm,rating_a,initial_state"] + [
        f"{at.Index + 1},{at.from_bus},{at.to_bus},{0.3 * at.length_km},{0.35 * at.length_km},"
        f"{1e3 * at.max_i_ka},{'open' if at.Index in net.switch.element.values else 'closed'}"
        for at in net.line.itertuples()
    ]
    for name, lines in (("buses", buses), ("branches", branches)):
        (folder / f"{name}.csv").write_text("\n".join(lines))
    return CustomCase(folder).load()


def test_full_feeder_is_relieved_before_it_takes_load(tmp_path):
    """Bus 4 moves from feeder 1 to 2, which has room only once its bus 5 has moved to feeder 3."""
    ends = [(0, 1), (0, 2), (6, 3), (1, 4), (2, 5), (2, 4), (3, 5)]
    net = net_of(ends, 1, [0, 2, 2, 0, 2, 2, 0], ties=[5, 6], max_i_ka=0.14)
    pp.create_ext_grid(net, 6, vm_pu=1.001)
    assert solved(net, [3, 6]).res_line.loading_percent.max() > 100
    steps, rows, cautions = plan_of(as_tables(net, tmp_path), [4, 5])
    assert (steps, cautions) == ([("close", 7), ("open", 5), ("close", 6), ("open", 4)], "")
    assert_rows_are_pandapowers(net, [5, 6], rows, first_line=1)


@pytest.mark.parametrize(("km", "interrupts"), [(1, False), (5, True)])
def test_two_full_feeders_trade_loads_within_their_ratings(tmp_path, km, interrupts):
    """Either exchange alone overloads a feeder. Unlike feeders share a parallel load unevenly."""
    ends = [(0, 1), (0, 2), (1, 3), (2, 4), (2, 3), (1, 4)]
    net = net_of(ends, [1, km, 9, 9, 9, 9], [0, 2, 2, 1, 1], ties=[4, 5])
    net.line.loc[[0, 1], "max_i_ka"] = 0.11 if not interrupts else 0.1
    _, rows, cautions = plan_of(as_tables(net, tmp_path), [3, 4])
    assert_rows_are_pandapowers(net, [4, 5], rows, first_line=1)
    assert max(row["loading_percent"] for row in rows) < 100
    assert ("interrupts supply" in cautions) == interrupts


def test_voltage_limits_order_the_steps_too():
    ends = [(0, 1), (0, 2), (0, 3), (1, 4), (2, 5), (2, 4), (3, 5)]
    net = net_of(ends, [8, 8, 8, 1, 1, 1, 1], [0, 2, 2, 0, 2, 2], [5, 6], [3, 4])
    net.bus["min_vm_pu"] = 0.96
    assert solved(net, [3, 6]).res_bus.vm_pu.min() < 0.96
    steps, _, cautions = plan_of(net_case(net), [3, 4])
    assert (steps, cautions) == ([("close", 6), ("open", 4), ("close", 5), ("open", 3)], "")


def test_limit_that_is_broken_at_the_start_is_mended_first_and_live(tmp_path):
    ends = [(0, 1), (1, 2), (0, 3), (3, 4), (0, 2), (0, 4)]
    net = net_of(ends, 1, [0, 1, 1, 3, 3], ties=[4, 5], max_i_ka=0.15)
    assert solved(net, [4, 5]).res_line.loading_percent.max() > 100
    steps, rows, cautions = plan_of(as_tables(net, tmp_path), [2, 4])
    assert (steps, cautions) == ([("close", 6), ("open", 4), ("close", 5), ("open", 2)], "")
    assert max(row["loading_percent"] for row in rows) < 100


def test_step_that_no_order_makes_safe_is_named():
    """The grids are joined at first by two ties across a phase shift, and one must open first."""
    net = two_feeders(shift=30)
    net.switch["closed"] = True
    pp.create_line_from_parameters(net, 1, 6, 0.5, 0.3, 0.35, 0, 0.3)
    case = net_case(net, switchable="lines")
    _, rows, cautions = plan_of(case, [2, 5])
    assert_rows_are_pandapowers(net, [], rows)
    assert rows[0]["loading_percent"] > 100
    assert "NOT SAFE" in rows[0]["remark"]
    assert "step 1" in cautions


@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), meshed=st.booleans())
def test_any_plan_reaches_its_answer_and_names_the_dark_buses(seed, meshed):
    model = made_feeder(seed, size=14, ties=4, voltage_limits=True)
    buses, branches = model.network.buses, model.network.branches
    closed = branches.in_service | (model.switchable & meshed)
    network = replace(model.network, branches=replace(branches, in_service=closed.copy()))
    case = case_of(replace(model, network=network))
    solution = case.decode(case.problem.space.sample(1, np.random.default_rng(seed))[0])
    wanted = ~np.isin(branches.ids, solution["open"])

    steps = case.verify(solution).details["switching"]
    assert len(steps) == (wanted != closed).sum()
    for step in steps:
        closed[branches.ids == step["branch"]] = step["action"] == "close"
        ends = branches.from_bus[closed], branches.to_bus[closed]
        graph = coo_array((np.ones(closed.sum()), ends), shape=(len(buses.ids),) * 2)
        island = connected_components(graph, directed=False)[1]
        dark = buses.in_service & ~np.isin(island, island[buses.is_reference])
        assert step.get("dark_buses", []) == buses.ids[dark].tolist()
    assert np.array_equal(closed, wanted)


def test_steps_are_planned_once_and_not_for_a_replay(monkeypatch):
    planned, plan = [], verify.plan_switching
    monkeypatch.setattr(verify, "plan_switching", lambda *it: planned.append(it) or plan(*it))
    case = case_of(builtin_case("baran33").model)
    answers = [{"open": [branch, 33, 34, 36, 37]} for branch in (9, 10, 11)]
    assert all(case.verifier.replay(answer).values for answer in answers)
    assert not planned
    assert [len(case.verify(answer).details["switching"]) for answer in answers] == [2, 2, 2]
    case.tabulate(answers[0])
    assert len(planned) == 3


def test_step_that_only_pandapower_finds_unsafe_is_avoided_or_else_a_caution(tmp_path, monkeypatch):
    """The quick power flow is made to miss the current that circulates between two grids."""
    net, quick = two_feeders(va_degree=0, vm_pu=1.15, max_i_ka=0.2), verify.QuickFlow.solve

    def blind(self, closed):
        flow = quick(self, closed)
        return replace(flow, from_mva=0 * flow.from_mva, to_mva=0 * flow.to_mva)

    monkeypatch.setattr(verify.QuickFlow, "solve", blind)
    assert solved(net, []).res_line.loading_percent.max() > 100
    assert plan_of(net_case(net), [2])[0] == [("open", 2), ("close", 4)]

    monkeypatch.setattr(verify, "_MOST_STEPS_BY_PANDAPOWER", 0)
    assert ResultFolder(tmp_path).unsafe_steps() == []
    (tmp_path / "solution").mkdir()
    for table in net_case(net).tabulate({"open": [2]}):
        write_csv(tmp_path / f"solution/{table.name}.csv", table.columns, table.rows)
    (caution,) = ResultFolder(tmp_path).unsafe_steps()
    assert "switching step 1 NOT SAFE" in caution


def test_steps_that_are_not_safe_in_the_busiest_hour_are_planned_for_the_quietest(tmp_path):
    """As two full feeders trade loads, which interrupts supply at their peak."""
    ends = [(0, 1), (0, 2), (1, 3), (2, 4), (2, 3), (1, 4)]
    net = net_of(ends, [1, 5, 9, 9, 9, 9], [0, 2, 2, 1, 1], ties=[4, 5], switches=[2, 3])
    net.line.loc[[0, 1], "max_i_ka"] = 0.1
    (tmp_path / "day.csv").write_text("hour,load_factor\n7,0.4\n8,1\n9,0.6")
    case = net_case(net, profile=tmp_path / "day.csv")
    _, rows, cautions = plan_of(case, [2, 3])
    assert cautions.startswith("Switch in hour 7")
    assert "interrupts" not in cautions
    assert {row["hour"] for row in rows} == {
        case.verify({"open": [2, 3]}).details["switching_hour"]
    }
    net.load["scaling"] = 0.4
    assert_rows_are_pandapowers(net, [4, 5], rows)
