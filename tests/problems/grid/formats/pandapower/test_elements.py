"""Storage, wards, DC lines and the rest. Plain pandapower is the oracle throughout."""

import json

import numpy as np
import pandapower as pp
import pytest

from hbmo_problems.errors import InputError
from hbmo_problems.grid.formats import source_of_net
from hbmo_problems.grid.formats.pandapower import document, elements
from hbmo_problems.grid.network import Changes
from support.equipped_nets import equipped_net
from support.made_nets import largest_difference_pu, our_voltages, read_saved, solved


@pytest.fixture(scope="module")
def equipped():
    return source_of_net(equipped_net(), costs=True)


def test_voltages_match_runpp_which_runs_no_controller(equipped):
    ours = our_voltages(equipped.network)
    assert largest_difference_pu(equipped.network, ours, solved(equipped_net())) < 1e-10
    assert abs(equipped.pandapower_flow(Changes()).voltage_pu - ours).max() < 1e-10
    assert "its controllers are not run" in equipped.warnings[0]
    assert equipped.network.generators.labels == (
        *("ext_grid 0", "gen 0", "gen 1", "load 20", "storage 5", "xward 1"),
        *("dcline 0 from", "dcline 0 to"),
    )


def test_what_no_power_flow_reads_comes_back_as_it_was(equipped):
    before = json.loads(pp.to_json(equipped_net()))["_object"]
    after = json.loads(equipped.solved_files(Changes())["solved.json"])["_object"]
    for name in ("controller", "characteristic", "group", "profiles", "inspections"):
        assert after[name] == before[name]
    kinds = [type(each).__name__ for each in equipped.pandapower_net(Changes()).controller.object]
    assert kinds == ["DiscreteTapControl", "ConstControl"]


def test_a_dc_line_that_runs_backwards_and_loads_of_an_older_format():
    net = equipped_net()
    net.dcline["p_mw"] = -6.0
    net.load["const_z_percent"], net.load["const_i_percent"] = 30.0, 25.0
    net.load = net.load.drop(columns=net.load.filter(regex="const_._._percent").columns)
    net.version = net.format_version = "3.0.0"
    source = source_of_net(net, costs=False, switching=False)
    theirs = solved(source.pandapower_net(Changes()))
    assert theirs.load.const_i_q_percent.tolist() == [25] * 8
    assert largest_difference_pu(source.network, our_voltages(source.network), theirs) < 1e-10


def test_a_coupler_can_be_a_branch_and_an_hour_scales_by_bus():
    source = source_of_net(equipped_net(), costs=False).with_couplers([1])
    branches, net = source.network.branches, equipped_net()
    coupler = branches.labels.index("switch 1")
    assert (branches.in_service[coupler], branches.impedance_pu[coupler]) == (True, 0)
    closed = branches.in_service & (np.arange(len(branches.ids)) != coupler)
    hour = {"load_factors": {5: 0.5, 6: 1.2}, "generation_factors": {1: 0.3, 6: 0.0}}
    flow = source.pandapower_flow(Changes(closed=closed, **hour))
    net.switch["closed"] = False
    net.line.loc[8, "in_service"] = False
    net.motor["scaling"] = net.asymmetric_load["scaling"] = 0.5
    net.load.loc[net.load.bus == 6, "scaling"] *= 1.2
    net.gen.loc[0, "scaling"], net.sgen["scaling"] = 0.3, 0.0
    assert largest_difference_pu(source.network, flow.voltage_pu, solved(net)) < 1e-10
    powers = source.network.powers
    assert (powers.load_pu[6].real, powers.generation_pu[6].real) == pytest.approx((0.53, 0.15))


def test_pandapower_is_given_every_table_that_is_modelled():
    assert set(elements.MODELLED) <= set(document._SOLVED)


@pytest.mark.parametrize(
    ("name", "cure"), [("a.RAW", "psse2mpc"), ("EQ.xml", "from_cim"), ("a.zip", "from_cim")]
)
def test_the_converter_of_another_format_is_named(tmp_path, name, cure):
    with pytest.raises(InputError, match=cure):
        read_saved(tmp_path, "0, 100.0", name)
