import json
import pickle
import subprocess
import sys

import numpy as np
import pandapower as pp
import pytest

from hbmo_problems.generators.model import PiecewiseCost, PolynomialCost
from hbmo_problems.grid.formats import source_of_net
from hbmo_problems.grid.network import Changes
from support.made_nets import (
    edited_text,
    largest_difference_pu,
    made_net,
    our_voltages,
    read_saved,
    solved,
)
from support.matpower_files import FIXTURES


@pytest.fixture(scope="module")
def net():
    return solved(made_net())


def test_voltages_match_pandapower_with_every_kind_of_element(source, net):
    assert largest_difference_pu(source.network, our_voltages(source.network), net) < 1e-10
    assert source.warnings == ()


@pytest.mark.parametrize("option", [{"trafo_model": "pi"}, {"switch_rx_ratio": 0.5}])
def test_the_nets_own_options_hold(option):
    net = made_net()
    pp.set_user_pf_options(net, **option)
    network = source_of_net(net, costs=True).network
    assert largest_difference_pu(network, our_voltages(network), solved(net)) < 1e-10


def test_ratings_are_reached_where_pandapower_says(source, net):
    network, flow = source.network, source.pandapower_flow(Changes())
    branches = network.branches
    assert np.abs(flow.voltage_pu - our_voltages(network)).max() < 1e-10
    live = np.flatnonzero(branches.in_service)
    voltage_pu = np.abs(flow.voltage_pu[[branches.from_bus[live], branches.to_bus[live]]])
    current_pu = np.abs([flow.from_mva[live], flow.to_mva[live]]) / voltage_pu / network.base_mva
    shares = (current_pu / np.array(branches.end_ratings_pu)[:, live]).max(axis=0)
    ours = {}
    for at, share in zip(live, shares, strict=True):
        name, index = branches.label(at).split()[:2]
        ours[name, int(index)] = max(share, ours.get((name, int(index)), 0))
    assert branches.limits_current
    assert ours.pop(("switch", 5)) == 0
    for (name, index), share in ours.items():
        percent = net[f"res_{name}"].loading_percent[index]
        assert share == pytest.approx(percent / net[name].max_loading_percent[index])


def test_elements_keep_their_own_indices(source):
    buses, generators = source.network.buses, source.network.generators
    assert generators.labels == ("ext_grid 1", "ext_grid 4", "gen 7", "sgen 3")
    assert generators.holds_voltage.tolist() == [False, True, True, False]
    assert buses.positions()[13] == buses.positions()[14]
    assert [buses.label(at) for at in np.flatnonzero(buses.is_auxiliary)][1:4] == [
        "the star point of trafo3w 1",
        "the open end of line 21",
        "the open end of line 23",
    ]


def test_costs_are_those_of_pandapower(source):
    assert source.network.generators.costs[1:] == (
        PolynomialCost((0.5, 40, 5)),
        PiecewiseCost((1, 3, 6), (30, 90, 240)),
        PolynomialCost((0, 42, 0)),
    )


def test_for_switching_a_line_with_an_open_switch_is_a_tie(tmp_path):
    text = edited_text([("line", 0, "max_loading_percent", None)])
    switched, dispatched = (read_saved(tmp_path, text, costs=c).network for c in (False, True))
    branches = switched.branches
    tie = branches.labels.index("line 21")
    assert not branches.in_service[tie]
    assert switched.buses.ids[[branches.from_bus[tie], branches.to_bus[tie]]].tolist() == [41, 15]
    assert branches.rating_pu[0] == pytest.approx(0.4 * 110 * np.sqrt(3) / 10)
    assert dispatched.branches.rating_pu[0] == np.inf
    assert "sgen 3" not in switched.generators.labels


def test_a_generator_that_is_not_controllable_keeps_its_set_points(tmp_path):
    network = read_saved(tmp_path, edited_text([("gen", 0, "controllable", False)])).network
    at = network.generators.bus[2]
    assert network.generators.pmin_pu[2] == network.generators.pmax_pu[2] == pytest.approx(0.2)
    assert network.buses.vmin_pu[at] == network.buses.vmax_pu[at] == 1.01


def test_taps_of_pandapower_2_are_read_as_pandapower_reads_them(tmp_path, source):
    edits = [("trafo", row, "tap_changer_type", None) for row in range(4)]
    root = json.loads(edited_text(edits))
    assert "has no tap_changer_type" in read_saved(tmp_path, json.dumps(root)).warnings[0]
    root["_object"] |= {"version": "2.14.11", "format_version": "2.14.0"}
    root["_object"] = json.dumps(root["_object"])
    old = read_saved(tmp_path, json.dumps(root))
    np.testing.assert_equal(old.network.branches.ratio, source.network.branches.ratio)
    voltages = [each.pandapower_flow(Changes()).voltage_pu for each in (old, source)]
    np.testing.assert_allclose(*voltages, atol=1e-10)


def test_a_huge_bus_index_costs_no_memory():
    net = made_net()
    net.bus.loc[10**14] = net.bus.loc[18]
    assert source_of_net(net, costs=True).pandapower_flow(Changes()) is not None


def test_workers_mistakes_and_matpower_files_need_no_pandapower(tmp_path, source):
    (tmp_path / "source").write_bytes(pickle.dumps(source))
    (tmp_path / "bad.json").write_text(edited_text([("load", 0, "bus", 999)]))
    (tmp_path / "bad.m").write_text("mpc.bus = [")
    script = """
import pickle, sys
from contextlib import suppress
from pathlib import Path
from hbmo_problems.errors import InputError
from hbmo_problems.grid.formats import read_network
pickle.loads(Path("source").read_bytes())
read_network(Path(sys.argv[1]), costs=True)
for name in ("bad.json", "bad.m", "missing.m"):
    with suppress(InputError):
        read_network(Path(name), costs=True)
assert not {"pandapower", "pandas", "numba"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script, FIXTURES / "clean.m"], cwd=tmp_path, check=True)
