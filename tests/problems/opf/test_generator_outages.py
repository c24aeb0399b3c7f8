"""The loss of a generator, against `runpp` with a distributed slack on the net without it."""

from dataclasses import replace

import numpy as np
import pytest

from hbmo_problems.case import Case
from hbmo_problems.errors import InputError
from hbmo_problems.grid.formats import source_of_net
from hbmo_problems.opf.inputs import OpfOptions, read_model
from hbmo_problems.opf.inputs.outages import chosen_outages, participation_of, with_outages
from hbmo_problems.opf.model import EmergencyLimits, GeneratorOutage, OpfModel
from hbmo_problems.opf.settings import PARTS, BuiltinCase, CustomCase, case_of_source
from support.equipped_nets import equipped_net
from support.made_feeders import searched
from support.made_networks import changed, odd_network
from support.matpower_files import CLEAN_TEXT
from support.random_nets import run, without_generator, written
from support.violations import summed_excess


@pytest.fixture(scope="module")
def source():
    return source_of_net(equipped_net(), costs=True)


def assert_same_excess(case, seed, per_unit):
    genes = case.problem.guess(1, np.random.default_rng(seed))
    replay = case.verifier.replay(case.decode(genes[0]))
    broken = [limit for limit in replay.limits if limit.broken]
    assert any(limit.what.startswith("outage") and limit.what.endswith(" MW") for limit in broken)
    excess = sum(abs(e.value - e.nearest) * per_unit.get(e.what.split()[-1], 1) for e in broken)
    assert summed_excess(case.problem, genes)[0] == pytest.approx(excess, abs=1e-4)


def ieee30(*outages, **keys):
    return BuiltinCase("ieee30", False, False, True, outages, **keys).load()


@pytest.mark.parametrize(
    ("lost", "participation"),
    [("gen 0", None), ("ext_grid 0", None), ("storage 5", {"gen_1": 3, "gen 0": 1})],
)
def test_voltages_are_those_of_a_distributed_slack(source, lost, participation):
    case = case_of_source(source, OpfOptions(outages=[lost], participation=participation))
    genes = case.problem.guess(2, np.random.default_rng(0))[1]
    solution, buses = case.decode(genes), case.model.network.buses
    weights = participation and {"gen 1": 3, "gen 0": 1}
    net = without_generator(run(written(case, solution)), lost, weights)
    (state,) = case.verifier.replay(solution).outages
    at = [buses.positions()[bus] for bus in range(9)]
    np.testing.assert_allclose(abs(state.flow.voltage_pu[at]), net.res_bus.vm_pu[:9], atol=1e-9)
    # The search has a constraint for how far each voltage that is not held is below 0.9 pu.
    after = case.problem.evaluate_in_detail(genes[None]).constraints[0]
    held = set(net.gen.bus[net.gen.in_service]) | {2, 4}
    for vm_pu in net.res_bus.vm_pu.drop(list(held)):
        assert abs(0.9 - after - vm_pu).min() < 1e-9


@pytest.mark.parametrize("seed", [0, 1])
def test_search_and_verifier_find_the_same_excess(source, seed):
    keys = {
        "emergency": EmergencyLimits(1.0, 0.99, 1.01),
        "participation": {"gen 0": 1, "gen 1": 9},
    }
    case = case_of_source(source, OpfOptions(outages=["generators", "ext_grid_0"], **keys))
    assert_same_excess(case, seed, {"MW": 0.1, "MVAr": 0.1, "kA": 110 * np.sqrt(3) / 10})


@pytest.mark.parametrize("seed", [0, 1])
def test_they_agree_too_where_generators_share_buses_with_the_slack_and_each_other(seed):
    # The search counts an overload at both ends, and the verifier at the worse.
    network = odd_network(seed)
    unrated = np.full_like(network.branches.rating_pu, np.inf)
    model = OpfModel(changed(network, "branches", rating_pu=unrated), slack=0)
    model = replace(model, participation=participation_of(model, None))
    model, _ = with_outages(model, chosen_outages(model.network, ["generators"], EmergencyLimits()))
    case = Case(PARTS, model, "", [])
    assert_same_excess(case, seed, {"MW": 0.01, "MVAr": 0.01, "degrees": np.pi / 180})


def test_the_others_keep_a_reserve_for_their_shares():
    case = ieee30("generator_2", "gen 6", participation={1: 1, 5: 1})
    ledger = searched(case, 2500)
    verdict = case.verify(solution := case.decode(ledger.genes))
    assert (ledger.violation, verdict.violations) == (0, ())
    assert verdict.details["outages_binding"] == ["generator 2"]
    # Generator 5 has 30 MW, and takes half of the lost output and of the further loss.
    p_mw = solution["p_mw"]
    assert 28 < p_mw[4] + p_mw[1] / 2 < 30
    (table,) = (table for table in case.tabulate(solution) if table.name == "outages")
    assert table.rows[0][:4] == ["generator 2", 2, None, "binds"]
    assert table.columns[0] == "element"


def test_all_is_every_branch_and_the_generators_are_a_group_of_their_own(source):
    def lost(*names):
        model, _, warnings = read_model(source, OpfOptions(outages=names))
        labels = model.network.generators.labels
        units = [labels[o.generator] for o in model.outages if isinstance(o, GeneratorOutage)]
        return len(model.outages) - len(units), units, " ".join(warnings)

    assert lost("all")[:2] == lost("branches")[:2] == (7, [])
    branches, units, warnings = lost("all", "generators")
    assert (branches, units) == (7, ["gen 0", "gen 1", "storage 5"])
    assert "only where it is named: ext_grid 0" in warnings
    assert len(ieee30("table", "generators").model.outages) == 38 + 6


@pytest.mark.parametrize(
    ("statement", "participation", "shares"),
    [
        ("", None, {0: 220 / 290, 2: 70 / 290}),
        ("mpc.gen(:, 21) = [1; 5; 3];", None, {0: 0.25, 2: 0.75}),
        ("mpc.gen(:, 21) = [1; 5; 3];", "capacity", {0: 220 / 290, 2: 70 / 290}),
        ("mpc.gen(3, 9) = Inf;", None, {2: 1}),
        ("mpc.gen(3, 10) = 70;", None, {0: 1}),
    ],
)
def test_shares_are_stated_or_follow_capacity(tmp_path, statement, participation, shares):
    (tmp_path / "case.m").write_text(CLEAN_TEXT + statement)
    case = CustomCase(tmp_path / "case.m", "gen_2", participation=participation).load()
    assert case.model.shares_after(1) == pytest.approx(shares)


@pytest.mark.parametrize(
    ("outage", "participation", "reason"),
    [
        ("gen_7", None, "no generator 'gen_7'"),
        ("gens", None, "write all or generators"),
        ("gen_0", {"gen 0": 1}, "no other generator would make up for it: gen 0"),
        ("gen_0", {"storage 5": 1}, "storage 5 cannot take part"),
        ("gen_0", {"gen 9": 1}, "problem.participation: the network has no generator"),
    ],
)
def test_what_cannot_be_studied_is_refused(source, outage, participation, reason):
    with pytest.raises(InputError, match=reason):
        read_model(source, OpfOptions(outages=[outage], participation=participation))
