import json
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest

from hbmo_problems.grid.formats import source_of_net
from hbmo_problems.grid.network import Changes
from support.large_networks import as_json
from support.made_nets import (
    edited_text,
    largest_difference_pu,
    made_net,
    made_text,
    our_voltages,
    read_saved,
    solved,
)


def answer_text(source, changes):
    return source.solved_files(changes)["solved.json"].decode()


def is_input(name):
    return not name.startswith("res_") and name != "converged"


def changed_cells(answer):
    """The new value of each input cell that differs from the made net's."""
    before, after = (json.loads(text)["_object"] for text in (made_text(), answer))
    assert list(before) == list(after)
    cells = {}
    for name in (name for name in before if is_input(name) and before[name] != after[name]):
        old, new = (json.loads(entries[name]["_object"]) for entries in (before, after))
        for index, *rows in zip(old["index"], old["data"], new["data"], strict=True):
            pairs = zip(old["columns"], *rows, strict=True)
            cells |= {(name, index, column): now for column, was, now in pairs if was != now}
    return cells


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_without_changes_all_but_the_results_comes_back_as_it_was(tmp_path, source, line_end):
    content = made_text().replace("\n", line_end)
    answer = answer_text(source if line_end == "\n" else read_saved(tmp_path, content), Changes())
    results = '"res_bus"'
    assert answer.partition(results)[0].replace("true", "false") == (
        content.partition(results)[0].replace("true", "false")
    )


@pytest.mark.parametrize("load_mw", [3, 3000])
def test_results_are_the_answers_and_none_is_left_of_the_input(load_mw):
    net = solved(made_net())
    net.load.loc[88, "p_mw"] = load_mw
    net.res_bus_sc.loc[3, "ikss_ka"], net["res_cost"], net["OPF_converged"] = 9.0, 123.0, True
    changes = Changes(p_mw=np.array([0, 0, 3, 1.0]), capacitors_mvar={3: 0.5})
    written = source_of_net(net, costs=True).pandapower_net(changes)
    assert (written.converged, written.OPF_converged) == (load_mw == 3, False)
    assert written.res_bus_sc.empty
    assert "res_cost" not in written
    expected = solved(deepcopy(written)) if written.converged else made_net()
    for name in ("bus", "line", "trafo", "trafo3w", "switch", "gen", "sgen", "shunt", "ext_grid"):
        ours, theirs = written[f"res_{name}"], expected[f"res_{name}"]
        assert ours.index.tolist() == theirs.index.tolist()
        np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_only_the_set_points_change(source):
    ratio = source.network.branches.ratio[10]
    changes = Changes(
        p_mw=np.array([9, 9, 3, 0.6]),
        q_mvar=np.array([9, 9, 9, 0.3]),
        vm_pu=np.array([1, 1.03, 1.01, np.nan]),
        ratios={10: ratio / 0.97 * 1.015},
    )
    cells = changed_cells(answer_text(source, changes))
    assert cells.keys() == {
        ("ext_grid", 4, "vm_pu"),
        ("gen", 7, "p_mw"),
        ("sgen", 3, "q_mvar"),
        ("trafo", 4, "tap_pos"),
    }
    assert cells["trafo", 4, "tap_pos"] == 1


def test_a_dispatch_solves_in_pandapower_as_it_does_here(tmp_path):
    source = read_saved(tmp_path, edited_text([("ext_grid", 0, "in_service", True)]))
    network = source.network
    buses, branches, generators = network.buses, network.branches, network.generators
    tapped = [branches.labels.index(label) for label in ("trafo 4", "trafo 2", "trafo3w 3 hv")]
    p_mw, q_mvar = np.array([0, 4, 3, 1.0]), np.array([0, 0, 0, 0.3])
    vm_pu, ratio, shunt_pu = np.array([1.03, 1.02, 1, 1]), branches.ratio.copy(), buses.shunt_pu * 1
    ratio[tapped] = 0.98, 1.02, 0.99
    shunt_pu[3] += 0.05j
    changes = Changes(
        p_mw=p_mw,
        q_mvar=q_mvar,
        vm_pu=vm_pu,
        ratios=dict(zip(tapped, ratio[tapped], strict=True)),
        capacitors_mvar={3: 0.5},
    )
    ours = our_voltages(
        replace(
            network,
            buses=replace(buses, shunt_pu=shunt_pu),
            branches=replace(branches, ratio=ratio),
            generators=replace(generators, output_pu=(p_mw + 1j * q_mvar) / 10, vm_pu=vm_pu),
        )
    )
    net = solved(pp.from_json_string(answer_text(source, changes)))
    assert largest_difference_pu(network, ours, net) < 1e-9
    assert net.res_ext_grid.p_mw[4] == pytest.approx(4)
    assert np.abs(source.pandapower_flow(changes).voltage_pu - ours).max() < 1e-9


def test_a_capacitor_goes_into_a_net_that_was_saved_without_shunts(tmp_path):
    source = read_saved(tmp_path, as_json(3))
    answer = source.solved_files(Changes(capacitors_mvar={2: 0.5}))["solved.json"]
    assert read_saved(tmp_path, answer).network.buses.shunt_pu.tolist() == [0, 0, 0.5j]


def test_an_open_line_is_open_at_both_ends(switching_source):
    network, labels = switching_source.network, switching_source.network.branches.labels
    closed = network.branches.in_service.copy()
    closed[[labels.index(f"line {index}") for index in (8, 10, 20, 22)]] ^= True
    answer = answer_text(switching_source, Changes(closed=closed))
    ours = our_voltages(replace(network, branches=replace(network.branches, in_service=closed)))
    assert largest_difference_pu(network, ours, solved(pp.from_json_string(answer))) < 1e-9
    assert changed_cells(answer).keys() == {
        *(("switch", index, "closed") for index in (11, 12, 14, 15)),
        *(("line", index, "in_service") for index in (10, 20, 21, 23, 24)),
    }


def test_any_branch_can_be_lost(tmp_path):
    source = read_saved(tmp_path, edited_text([("load", 3, "in_service", False)]))
    branches = source.network.branches
    for label in ("switch 5", "trafo3w 3 mv", "trafo 4"):
        lost = branches.labels.index(label)
        closed = branches.in_service & (np.arange(len(branches.ids)) != lost)
        flow = source.pandapower_flow(Changes(closed=closed))
        assert flow.from_mva[lost] == pytest.approx(0, abs=1e-7), label
        assert abs(flow.from_mva[0]) > 0, label
