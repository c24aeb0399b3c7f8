import json
import pickle
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hbmo_problems.errors import InputError
from hbmo_problems.grid.formats import read_network
from hbmo_problems.grid.network import Changes
from support.made_nets import edited_text, made_text, read_saved

NOT_MODELLED = "svc tcsc vsc"
ODD_VALUES = [None, 0, -1, 1, 3, 12, 0.5, 1e-300, 1e14, 1e300, 10**400, True, "", "hv", [], {}]


@pytest.mark.parametrize("table", NOT_MODELLED.split())
def test_an_element_beyond_the_model_is_refused_by_name(tmp_path, table):
    with pytest.raises(InputError, match=f"net.json: {table} 500 is in service, .* not modelled"):
        read_saved(tmp_path, edited_text([(table, 0, "in_service", True)]))


def test_what_plays_no_part_is_no_obstacle(tmp_path, switching_source):
    ward = {"in_service": False, "bus": 3, "ps_mw": 1, "qs_mvar": 1, "pz_mw": 1, "qz_mvar": 1}
    edits = [*(("ward", 0, *cell) for cell in ward.items()), ("measurement", 0, "value", 1.0)]
    edits += [("load", 7, "p_mw", None), ("load", 0, "controllable", True)]
    edits += [("poly_cost", 0, "cq1_eur_per_mvar", 1)]
    warnings = read_saved(tmp_path, edited_text(edits), costs=False).warnings
    assert [each.partition("net.json")[2] for each in warnings] == [
        each.partition("net.json")[2] for each in switching_source.warnings
    ]


@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        (("fuel_cell", 0, "bus", 3), "the table fuel_cell is unknown"),
        (("load", 0, "const_z_p_percent", 130), "pandapower cannot solve .* less or equal to 100%"),
        (("load", 0, "bus", 999), "load 88 has bus = 999, which is not in the bus table"),
        (("load", 0, "p_mw", "3,5"), "load 88 has p_mw = '3,5'"),
        (("load", 0, "in_service", None), "load 88 has no in_service"),
        (("gen", 0, "reactive_capability_curve", True), "capability curves"),
        (("shunt", 0, "step_dependency_table", True), "has no row for .* its step of 2"),
        (("trafo", 0, "tap_dependency_table", True), "trafo 4 sets tap_dependency_table"),
        (("trafo", 0, "tap_changer_type", "Smooth"), "Smooth, which is not modelled"),
        (("trafo", 0, "vkr_percent", 50), "vk_percent = 12 and vkr_percent = 50"),
        (("line", 0, "length_km", 0), "line 1 has zero impedance"),
        (("line", 0, "parallel", 0), "line 1 has parallel = 0"),
        (("switch", 0, "element", 3), "switch 9 joins buses of different vn_kv"),
        (("switch", 2, "element", 77), "switch 11 is at line 77, which does not exist"),
        (("switch", 2, "bus", 3), "switch 11 is not at an end of its line 8"),
        (("ext_grid", 1, "in_service", False), "no external grid"),
        (("pwl_cost", 0, "power_type", "s"), "pwl_cost 0 has an unknown power_type"),
        (("pwl_cost", 0, "points", [[0, 1, 5], [2, 3, 6]]), "pwl_cost 0 has unusable points"),
    ],
)
def test_unusable_data_is_refused_by_name(tmp_path, edit, reason):
    with pytest.raises(InputError, match=reason):
        read_saved(tmp_path, edited_text([edit]))


def test_faults_are_reported_together(tmp_path):
    edits = [("svc", 0, "in_service", True), ("load", 0, "bus", 9), ("line", 1, "df", None)]
    with pytest.raises(InputError) as refusal:
        read_saved(tmp_path, edited_text(edits))
    assert len(refusal.value.faults) == 3


def with_entry(name, value):
    root = json.loads(made_text())
    root["_object"][name] = value
    return json.dumps(root)


def test_an_option_beyond_the_model_is_refused(tmp_path):
    with pytest.raises(InputError, match="distributed_slack"):
        read_saved(tmp_path, with_entry("user_pf_options", {"distributed_slack": True}))


def test_no_module_that_a_file_names_is_imported(tmp_path, monkeypatch):
    (tmp_path / "users_module.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "users_module", "_class": "Thing", "_object": "{}"}
    for text in (
        json.dumps(thing),
        with_entry("user_pf_options", {"init": thing}),
        edited_text([("bus", 0, "name", thing)]).replace("_module", r"\u005fmodule"),
    ):
        with pytest.raises(InputError, match=r"class users_module\.Thing"):
            read_saved(tmp_path, text)
    own = {"_module": "pandapower.control.basic_controller", "_class": "Controller"}
    root = json.loads(
        edited_text([("controller", 0, "object", own | {"_object": json.dumps(thing)})])
    )
    root["_object"] |= {"name": thing, "std_types": {"line": [thing]}}
    source = read_saved(tmp_path, json.dumps(root))
    assert source.pandapower_net(Changes()).controller.empty
    written = json.loads(source.solved_files(Changes())["solved.json"])["_object"]
    assert all(written[name] == root["_object"][name] for name in ("name", "controller"))
    assert "users_module" not in sys.modules


def test_a_table_given_as_a_path_is_not_opened(tmp_path):
    entry = json.loads(made_text())["_object"]["load"]
    (tmp_path / "load.json").write_text(entry["_object"])
    with pytest.raises(InputError, match=r"table load: .* A path is never opened"):
        read_saved(tmp_path, with_entry("load", entry | {"_object": str(tmp_path / "load.json")}))


@pytest.mark.parametrize("name", ["net.p", "net.json", "net.m", "net.mat", "net"])
@pytest.mark.parametrize("protocol", [0, 1, 2, 5])
def test_a_pickle_is_refused_whatever_its_name(tmp_path, name, protocol):
    with pytest.raises(InputError, match="Python pickle"):
        read_saved(tmp_path, pickle.dumps({"bus": []}, protocol), name)


@pytest.mark.parametrize("text", ["[]", '{"bus": []}', "[" * 100_000, "1" * 10_000])
def test_other_json_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"pandapower\.to_json"):
        read_saved(tmp_path, text)


@pytest.mark.parametrize("name", ["os", "pp_dir", "from_json", "sorted_from_json", "case1"])
def test_only_a_maker_of_networks_can_be_named(name):
    with pytest.raises(InputError, match=f"has no network {name}"):
        read_network(None, name, costs=True)


@pytest.mark.parametrize("prefix", ["", "pandapower.networks."])
def test_a_name_may_stand_for_a_path(tmp_path, prefix):
    source = read_network(tmp_path / f"{prefix}simple_four_bus_system", costs=False)
    assert len(source.network.buses.ids) == 4
    assert list(source.solved_files(Changes())) == ["solved.json"]


def test_a_forgotten_suffix_is_not_taken_for_a_name(tmp_path):
    (tmp_path / "case14.m").touch()
    with pytest.raises(InputError, match=r"Did you mean case14\.m"):
        read_network(tmp_path / "case14", costs=True)


def assert_sound_or_refused(folder, text, costs=True):
    try:
        source = read_saved(folder, text, costs=costs)
    except InputError as error:
        faults = error.faults
    else:
        faults, network = (), source.network
        assert np.isfinite([*network.buses.load_pu, *network.branches.impedance_pu]).all()
        source.solved_files(Changes())
        source.pandapower_flow(Changes())
    assert all("net.json" in fault for fault in faults)


@settings(max_examples=15)
@given(st.data())
def test_cut_or_mangled_text_gives_a_network_or_a_refusal(tmp_path, data):
    text = made_text()
    start = data.draw(st.integers(0, text.index('"std_types"')))
    length = data.draw(st.sampled_from([0, 1, 7, len(text)]))
    fragment = data.draw(st.sampled_from(["", '"', "\\", "]", "{", ",", "null", "-", "\0", "é"]))
    assert_sound_or_refused(tmp_path, text[:start] + fragment + text[start + length :])


def odd_cells():
    entries = json.loads(made_text())["_object"]
    tables = {
        name: json.loads(entry["_object"])
        for name, entry in entries.items()
        if isinstance(entry, dict) and "orient" in entry
    }
    return st.one_of(
        st.tuples(
            st.just(name),
            st.integers(0, len(table["index"]) - 1),
            st.sampled_from(table["columns"]),
            st.sampled_from(ODD_VALUES),
        )
        for name, table in tables.items()
        if table["index"]
    )


@settings(max_examples=15)
@given(st.lists(st.deferred(odd_cells), min_size=1, max_size=3), st.booleans())
def test_odd_cells_give_a_network_or_a_refusal(tmp_path, edits, costs):
    assert_sound_or_refused(tmp_path, edited_text(edits), costs)
