import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hbmo_problems.errors import InputError
from hbmo_problems.generators.model import PiecewiseCost, PolynomialCost
from hbmo_problems.grid.formats import read_network
from hbmo_problems.opf.inputs.network import model_of_network
from support.matpower_files import (
    CLEAN_TEXT,
    FIXTURES,
    assert_is_clean_network,
    read_changed,
    read_matpower,
    read_written,
)

EXPECTED = json.loads((FIXTURES / "expected.json").read_text())
FRAGMENTS = [*"[](){};,:'\"%=-+*/^~.\n 019", "...", "NaN", "Inf", "1e308", "end", "mpc", "%{\n"]


def sample(name):
    return read_matpower(FIXTURES / name)[0]


def test_figures_become_per_unit():
    network = sample("clean.m")
    assert network.buses.load_pu[2] == pytest.approx(0.7 + 0.22j)
    assert network.buses.shunt_pu[5] == pytest.approx(0.06j)
    assert network.branches.impedance_pu[0] == 0.018 + 0.061j
    assert network.branches.charging_pu[0] == 0.04j
    assert network.branches.ratio.tolist() == [1, 1, 1, 1, 1, 0.98, 0.97, 1]
    assert network.branches.ids[network.branches.is_transformer].tolist() == [6, 7]
    assert network.generators.pmax_pu.tolist() == [2.2, 1.1, 0.7]
    assert network.generators.costs[0] == PolynomialCost((0.011, 14, 120))


@pytest.mark.parametrize("name", [name for name in EXPECTED if "objective" in EXPECTED[name]])
def test_solvable_sample_has_a_model_with_the_whole_load(name):
    buses = model_of_network(sample(name), name)[0].network.buses
    assert buses.load_pu[buses.in_service].sum() == pytest.approx(2.22 + 0.73j)


@pytest.mark.parametrize("name", ["typed_by_hand.m", "loads_in_kw.m"])
def test_sample_in_another_spelling_is_the_clean_network(name):
    assert_is_clean_network(sample(name))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("mpc", "grid"),
        ("function mpc = clean", "clear all; close all; clc"),
        ("mpc = clean", "[mpc] = case-6.v2()"),
        ("'2'", "2"),
        (";\n", "\n"),
        ("\n\t", " "),
        ("\t132\t", "\t264/sqrt(4)\t"),
        ("mpc.gen =", "mpc.areas = [1 1]; mpc.A = []; mpc.dcline = [1 2 0]; mpc.gen ="),
    ],
)
def test_respelt_file_is_the_clean_network(tmp_path, old, new):
    network, warnings = read_written(tmp_path, CLEAN_TEXT.replace(old, new))
    assert_is_clean_network(network)
    assert not warnings


def test_bus_numbers_need_no_order():
    network = sample("gapped_numbers.m")
    assert network.buses.ids[network.generators.bus].tolist() == [1010, 7, 305]


def test_elements_out_of_service_keep_their_place(tmp_path):
    network, warnings = read_changed(tmp_path, "mpc.bus(5, 2) = NONE; mpc.branch(1, 11) = -1;")
    assert network.generators.in_service.tolist() == [True, True, False]
    assert network.branches.ids[~network.branches.in_service].tolist() == [1, 6, 8]
    assert "line 10: bus 5 is out of service" in warnings[0]


def test_zero_rating_and_inf_mean_no_limit():
    network = sample("no_limits.m")
    assert network.branches.rating_pu[:2].tolist() == [1.2, np.inf]
    assert network.generators.qmin_pu[0] == -np.inf


def test_transformer_keeps_its_direction_ratio_and_shift():
    branches = sample("reversed_transformer.m").branches
    assert (branches.from_bus[5], branches.ratio[5]) == (4, 1.03)
    assert branches.shift_rad[5] == pytest.approx(-np.pi / 60)


def test_costs_of_both_models_share_a_table():
    costs = sample("piecewise_costs.m").generators.costs
    assert costs[0] == PiecewiseCost((20, 100, 220), (400, 1600, 3800))
    assert costs[2] == PolynomialCost((26, 40))


@pytest.mark.parametrize(
    ("written", "degrees"),
    [("0 0", (-np.inf, np.inf)), ("-360 30", (-np.inf, 30)), ("0 30", (0, 30))],
)
def test_angle_limits(tmp_path, written, degrees):
    branches = read_changed(tmp_path, f"mpc.branch(1, 12:13) = [{written}];")[0].branches
    limits = np.degrees([branches.angle_min_rad[0], branches.angle_max_rad[0]])
    assert limits == pytest.approx(degrees)


@pytest.mark.parametrize(
    "statements",
    [
        "mpc.gencost(4:6, MODEL) = POLYNOMIAL;",
        "mpc.gen(1, PC1:QC2MAX) = [0 220 -50 100 -45 90];",
    ],
)
def test_extension_without_effect_is_accepted(tmp_path, statements):
    assert_is_clean_network(read_changed(tmp_path, statements)[0])


@pytest.mark.parametrize(
    ("statements", "warning"),
    [
        ("mpc.gencosts = 1;", "line 37: mpc.gencosts is not used. Did you mean mpc.gencost?"),
        ("return\nmpc.baseMVA = 1;", "line 38: all from here on follows a `return`"),
        ("mpc.gencost(1, NCOST) = 2;", "gencost row 1 has more than the 2 figures"),
    ],
)
def test_what_matpower_would_ignore_is_pointed_out(tmp_path, statements, warning):
    (only,) = read_changed(tmp_path, statements)[1]
    assert warning in only


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("unknown_statement.m", "line 37: cannot follow `mpc = scale_for_winter(mpc);`"),
        ("missing_bus.m", "line 25: branch 5 ends at bus 44"),
        ("cut_short.m", "`mpc.branch = [`: this table is not closed"),
    ],
)
def test_faulty_sample_is_refused_at_its_place(name, reason):
    with pytest.raises(InputError, match=f"{name}.*{re.escape(reason)}"):
        sample(name)


@pytest.mark.parametrize(
    ("statements", "reason"),
    [
        ("mpc.version = '1';", "version 1"),
        ("mpc.baseMVA = 0;", "baseMVA must be"),
        ("mpc.bus = [];", "mpc.bus is empty"),
        ("mpc.gen = 'none';", "not a table of numbers"),
        ("mpc.bus(:, end) = [];", "12 columns and needs 13"),
        ("mpc.bus(7, :) = mpc.bus(2, :);", "bus 2 is listed more than once"),
        ("mpc.bus(3, BUS_I) = 2.5;", "bus 2.5 needs a number that is whole"),
        ("mpc.bus(3, BUS_TYPE) = 0;", "bus 3 has BUS_TYPE = 0"),
        ("mpc.bus(3, PD) = NaN;", "line 8: bus 3 has PD = nan"),
        ("mpc.gen(2, PMAX) = NaN;", "generator 2 has PMAX = NaN"),
        ("mpc.gen(2, GEN_BUS) = 9;", "generator 2 is at bus 9"),
        ("mpc.gen(1, PC1:QC2MAX) = [0 220 -45 90 -45 20];", "generator 1 has a capability curve"),
        ("mpc.branch(2, [BR_R BR_X]) = 0;", "branch 2 has zero impedance"),
        ("mpc.branch(2, T_BUS) = 1;", "branch 2 joins bus 1 to itself"),
        ("mpc.branch(2, TAP) = -1;", "branch 2 has TAP = -1"),
        ("mpc.branch(2, RATE_A) = -1;", "branch 2 has RATE_A = -1"),
        ("mpc.gencost(3, :) = [];", "2 rows for 3 generators"),
        ("mpc.gen(3, [PMAX PMIN QMAX QMIN]) = [0 -10 0 -Inf];", "power factor needs a finite"),
        ("mpc.gencost(2, MODEL) = 3;", "row 2 has MODEL = 3"),
        ("mpc.gencost(2, NCOST) = 4;", "needs 4 figures"),
        ("mpc.gencost(2, 1:8) = [1 0 0 2 50 9 10 1];", "MW do not rise"),
        ("mpc.dcline = [1 2 1];", "DC line 1 needs 17 columns"),
        ("mpc.A = [1 0];", "user constraints"),
        ("mpc.if.map = [1 1];", "line 37: mpc.if holds interface flow limits"),
        ("mpc.reserves.req = 60;", "reserve requirements"),
    ],
)
def test_unusable_data_is_refused_by_name(tmp_path, statements, reason):
    with pytest.raises(InputError, match=reason):
        read_changed(tmp_path, statements)


@pytest.mark.parametrize(
    ("text", "reason"),
    [("", "does not set mpc.baseMVA"), ("function [baseMVA, bus, gen] = old", "version 1")],
)
def test_other_kinds_of_file_are_refused(tmp_path, text, reason):
    with pytest.raises(InputError, match=reason):
        read_written(tmp_path, text)


def test_faults_of_all_tables_are_reported_together(tmp_path):
    with pytest.raises(InputError) as refusal:
        read_changed(tmp_path, "mpc.bus(1, 3) = Inf; mpc.gen(1, 1) = 8; mpc.branch(1, 2) = 9;")
    assert len(refusal.value.faults) == 3


@settings(max_examples=100)
@given(st.integers(0, CLEAN_TEXT.rindex("]")))
def test_cut_file_never_gives_a_model(tmp_path, length):
    with pytest.raises(InputError, match=r"case\.m"):
        model_of_network(read_written(tmp_path, CLEAN_TEXT[:length])[0], "case.m")


@pytest.mark.filterwarnings("error")
@settings(max_examples=200)
@given(
    st.lists(
        st.tuples(st.integers(0, 1100), st.integers(0, 3), st.sampled_from(FRAGMENTS)), max_size=3
    )
)
def test_mangled_file_gives_a_sound_model_or_a_refusal(tmp_path, edits):
    text = (FIXTURES / "loads_in_kw.m").read_text()
    for start, length, fragment in edits:
        text = text[:start] + fragment + text[start + length :]
    try:
        network = model_of_network(read_written(tmp_path, text)[0], "case.m")[0].network
    except InputError as error:
        faults = error.faults
    else:
        faults = ()
        assert np.isfinite([*network.buses.load_pu, *network.branches.impedance_pu]).all()
    assert all("case.m" in fault for fault in faults)


def test_in_a_power_flow_the_last_generator_on_a_bus_sets_its_voltage(tmp_path):
    second = "mpc.gen(4, :) = mpc.gen(2, :);\nmpc.gen(4, 6) = 0.987;\n"
    (tmp_path / "case.m").write_text(CLEAN_TEXT + second)
    source = read_network(tmp_path / "case.m", costs=False)
    assert source.network.generators.vm_pu[[1, 3]].tolist() == [0.987, 0.987]
    assert "the set voltages differ at bus 2" in source.warnings[0]
