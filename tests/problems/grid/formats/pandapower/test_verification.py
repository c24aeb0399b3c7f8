"""Verification starts from the user's own net. Plain pandapower is the oracle throughout."""

import inspect

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

from hbmo_problems import BatchPowerFlow
from hbmo_problems.errors import InputError
from hbmo_problems.grid.formats import pandapower as pandapower_format
from hbmo_problems.grid.formats import source_of_net
from hbmo_problems.grid.formats.pandapower import branches, elements
from hbmo_problems.grid.network import Changes
from hbmo_problems.opf.settings import CustomCase
from hbmo_problems.reconfiguration.settings import CustomCase as FeederCase
from support.made_feeders import searched
from support.made_nets import largest_difference_pu, made_net, our_voltages
from support.random_nets import (
    after_outage,
    check_dispatch,
    check_reconfiguration,
    empty_net,
    run,
    saved,
    written,
)


def supply_net(*lines):
    """A cheap grid at bus 0, and a load with a dear gen at bus 2. Lines: ends, km, kA, circuits."""
    net = empty_net()
    pp.create_buses(net, 3, 110.0, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0, 1.02, min_p_mw=-200, max_p_mw=200, min_q_mvar=-200, max_q_mvar=200)
    limits = {"min_p_mw": 0, "max_p_mw": 50, "min_q_mvar": -20, "max_q_mvar": 20}
    pp.create_gen(net, 2, 5, controllable=True, **limits)
    pp.create_load(net, 2, 60, 10)
    for start, end, km, max_i_ka, count in lines:
        figures = (km, 0.12, 0.39, 9, max_i_ka)
        pp.create_line_from_parameters(
            net, start, end, *figures, parallel=count, max_loading_percent=100
        )
    pp.create_poly_cost(net, 0, "ext_grid", 30)
    pp.create_poly_cost(net, 0, "gen", 60)
    return net


DOUBLE = (0, 1, 20, 0.17, 2), (1, 2, 10, 0.4, 2)
MESHED = (0, 1, 20, 0.25, 2), (1, 2, 10, 0.4, 1), (0, 2, 40, 0.17, 1)


def solved_case(net, folder, *outages, **keys):
    case = CustomCase(saved(net, folder), *outages, **keys).load()
    ledger = searched(case, 1500)
    verdict = case.verify(solution := case.decode(ledger.genes))
    assert (ledger.violation, verdict.violations) == (0, ())
    assert verdict.objective == pytest.approx(ledger.objective, rel=1e-7)
    return verdict, written(case, solution)


def test_outage_is_one_circuit_and_never_splits_a_double_line(tmp_path):
    verdict, net = solved_case(supply_net(*DOUBLE), tmp_path, "all")
    assert (verdict.objective, net.gen.p_mw[0]) == pytest.approx((2332.91, 17.49), abs=0.006)
    assert (verdict.details["outages_checked"], verdict.details["outages_left_out"]) == (2, [])
    assert after_outage(net, "line 0").res_line.loading_percent[0] == pytest.approx(130, abs=1e-3)


def test_in_a_mesh_the_other_circuit_stays_unless_the_outage_is_common_mode(tmp_path):
    verdict, net = solved_case(supply_net(*MESHED), tmp_path, "line_0")
    assert verdict.objective == pytest.approx(1813.94, abs=0.006)
    assert after_outage(net, "line 0").res_line.loading_percent[2] == pytest.approx(78.9, abs=0.06)
    _, net = solved_case(supply_net(*MESHED), tmp_path, "line_0", common_mode=True)
    net.line.loc[0, "in_service"] = False
    assert run(net).res_line.loading_percent[2] == pytest.approx(130, abs=1e-3)


def test_study_with_no_outage_left_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"(?s)no N-1 study.*split the network: line 0, line 1"):
        CustomCase(saved(supply_net(*DOUBLE), tmp_path), "all", common_mode=True).load()


@pytest.mark.parametrize("kind", ["trafo", "trafo3w"])
def test_one_of_two_transformers_is_lost_whole_and_the_verdict_names_the_rest(tmp_path, kind):
    net = supply_net((0, 1, 5, 0.5, 1))
    net.bus.loc[2, "vn_kv"], net.load["p_mw"], net.load["q_mvar"] = 20.0, 40.0, 2.0
    if kind == "trafo":
        keys = {"parallel": 2, "df": 0.9, "max_loading_percent": 100}
        pp.create_transformer(net, 1, 2, "25 MVA 110/20 kV", **keys)
    else:
        pp.create_load(net, pp.create_bus(net, 10), 2)
        for _ in range(2):
            std_type = "63/25/38 MVA 110/20/10 kV"
            pp.create_transformer3w(net, 1, 2, 3, std_type, max_loading_percent=100)
    verdict, net = solved_case(net, tmp_path, "all")
    loading = after_outage(net, f"{kind} 0")[f"res_{kind}"].loading_percent
    assert loading.max() == pytest.approx(130, abs=1e-3)
    assert f"{kind} 0" in verdict.details["outages_binding"]
    assert verdict.details["outages_left_out"] == ["line 0"]
    assert "left out: line 0" in verdict.details["cautions"][0]
    if kind == "trafo3w":
        model = CustomCase(tmp_path / "net.json", "all", winding_outages=True).load().model
        lost = [model.network.branches.label(outage.branch) for outage in model.outages]
        assert lost == ["trafo3w 0 mv", "trafo3w 1 mv", "trafo3w 0 lv", "trafo3w 1 lv"]


def test_rating_that_is_no_limit_is_not_exceeded_in_silence(tmp_path):
    net = supply_net((0, 1, 20, 0.17, 1), DOUBLE[1])
    del net.line["max_loading_percent"]
    verdict, net = solved_case(net, tmp_path)
    assert run(net).res_line.loading_percent[0] > 150
    assert "exceeded on line 0." in verdict.details["cautions"][0]


def test_enforced_limits_give_the_loss_that_runpp_gives(tmp_path):
    net = pn.case33bw()
    limits = {"min_p_mw": 0, "max_p_mw": 0.1, "min_q_mvar": -0.05, "max_q_mvar": 0.05}
    pp.create_sgen(net, 17, 1.5, 0.6, **limits)
    pp.set_user_pf_options(net, enforce_p_lims=True, enforce_q_lims=True)
    case = FeederCase(saved(net, tmp_path)).load()
    ledger = searched(case, 300)
    solution = case.decode(ledger.genes)
    net = run(written(case, solution))
    assert net.res_sgen.p_mw[0] == 0.1
    ours = [ledger.objective, case.verify(solution).objective]
    assert ours == pytest.approx([1000 * net.res_line.pl_mw.sum()] * 2)
    assert np.isinf(case.model.network.branches.rating_pu).all()


@pytest.mark.parametrize(
    "given",
    [
        {"consider_line_temperature": True, "trafo3w_losses": "star", "algorithm": "gs"},
        {"neglect_open_switch_branches": True, "trafo3w_losses": "mv", "enforce_p_lims": True},
    ],
)
def test_options_that_change_the_model_hold(given):
    net = made_net()
    net.line["temperature_degree_celsius"], net.gen["max_p_mw"] = 70.0, 1.0
    net.load.loc[9, "in_service"] = False
    pp.set_user_pf_options(net, **given)
    read = source_of_net(net, costs=False, switching=False)
    ours = our_voltages(read.network)
    assert abs(read.pandapower_flow(Changes()).voltage_pu - ours).max() < 1e-9
    net.user_pf_options.pop("algorithm", None)
    assert largest_difference_pu(read.network, ours, run(net)) < 1e-9


def test_every_parameter_of_runpp_is_known():
    parameters = inspect.signature(pp.runpp).parameters.keys() - {"net", "kwargs"}
    assert parameters <= set(elements._KNOWN)


@pytest.mark.parametrize(
    ("key", "value"),
    [("tdpf", True), ("mode", "sc"), ("enforce_qlims", True), ("trafo_loading", "power")],
)
def test_option_that_is_not_modelled_is_refused_by_name(key, value):
    net = made_net()
    net.user_pf_options[key] = value
    with pytest.raises(InputError, match=f"user_pf_options has {key}"):
        source_of_net(net, costs=True)


def test_taps_that_pandapower_would_read_by_its_older_rules_are_refused():
    net = made_net()
    del net.trafo["tap_changer_type"]
    net.trafo["tap_phase_shifter"] = False
    with pytest.raises(InputError, match="trafo has pandapower 2's tap_phase_shifter"):
        source_of_net(net, costs=True)


def test_batched_flow_refuses_a_gen_whose_limit_would_be_enforced():
    net = supply_net(*DOUBLE)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    with pytest.raises(InputError, match="gen 0 gives up its voltage"):
        BatchPowerFlow(net)


def test_placeholders_of_pandapowers_converters_are_no_ratings():
    rated_ka = np.array([99999, 9999, 999, 9900 / 135 / np.sqrt(3), 6.0, 0.4])
    found = branches.is_placeholder_ka(rated_ka, np.array([20, 380, 0.4, 135, 1100, 20]))
    assert found.tolist() == [True] * 4 + [False] * 2
    assert np.isinf(source_of_net(pn.case14(), costs=True).network.branches.rating_pu).all()


def test_what_the_reader_overlooks_shows_as_a_disagreement(tmp_path, monkeypatch):
    monkeypatch.setattr(pandapower_format, "apply_options", lambda *_: None)
    net = supply_net(*DOUBLE)
    net.line["temperature_degree_celsius"] = 80.0
    pp.set_user_pf_options(net, consider_line_temperature=True)
    case = CustomCase(saved(net, tmp_path)).load()
    genes = case.problem.guess(1, np.random.default_rng(0))
    verdict = case.verify(case.decode(genes[0]))
    assert verdict.objective > case.problem.evaluate(genes).objective[0] * (1 + 1e-4)


def test_rating_that_the_reader_mistakes_is_refused(monkeypatch):
    real = branches.ratings_mva
    monkeypatch.setattr(branches, "ratings_mva", lambda *a: 2 * real(*a))
    with pytest.raises(InputError, match="line 0 has another rating in pandapower"):
        source_of_net(supply_net(*DOUBLE), costs=True)


@pytest.mark.parametrize("check", [check_dispatch, check_reconfiguration])
def test_random_net_written_back_gives_our_objective_and_verdict(tmp_path, check):
    assert check(1, tmp_path) is not None
