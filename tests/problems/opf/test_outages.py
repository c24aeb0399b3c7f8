import csv
import io
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from hbmo_problems.case import Case
from hbmo_problems.errors import InputError
from hbmo_problems.grid.network import island_labels, splitting_branches
from hbmo_problems.opf.inputs import BUILTIN_DATA
from hbmo_problems.opf.inputs.outages import chosen_outages, with_outages
from hbmo_problems.opf.model import Control, EmergencyLimits, OpfModel, Outage
from hbmo_problems.opf.search import OpfProblem, limits
from hbmo_problems.opf.settings import PARTS, BuiltinCase, CustomCase
from support.made_networks import changed, odd_network, plain_network
from support.matpower_files import FIXTURES
from support.opf_cases import REFERENCE, builtin_case
from support.violations import summed_excess

SECURE, INSECURE = (REFERENCE[name]["solution"] for name in ("ieee30_n1", "ieee30_smooth"))


@cache
def ieee30(outages, **keys):
    return BuiltinCase("ieee30", False, False, True, outages, **keys).load()


def secured(model, numbers="all"):
    names = [numbers] if isinstance(numbers, str) else numbers
    return with_outages(model, chosen_outages(model.network, names, EmergencyLimits()))


def odd_model(seed):
    controls = {"taps": (Control(0, 0.95, 1.05, 0.01),), "capacitors": (Control(1, 0, 10, 2),)}
    return secured(OpfModel(odd_network(seed), slack=0, **controls))[0]


def without(network, branch):
    in_service = network.branches.in_service & (np.arange(len(network.branches.ids)) != branch)
    return changed(network, "branches", in_service=in_service)


def rows_of(case, solution, name):
    (table,) = (table for table in case.tabulate(solution) if table.name == name)
    return [dict(zip(table.columns, row, strict=True)) for row in table.rows]


def drawn(case, solution):
    figure = Figure(layout="constrained")
    case.draw(solution, figure)
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    return figure


def test_reference_is_secure_and_three_outages_bind():
    case = builtin_case("ieee30_n1")
    result = case.problem.evaluate(case.problem.encode(SECURE)[None])
    assert result.objective[0] == pytest.approx(805.674771, rel=1e-8)
    assert result.violation[0] == 0
    details = case.verify(SECURE).details
    assert (details["outages_checked"], details["outages_binding"]) == (38, [1, 4, 36])
    assert case.warnings == ()


def test_all_is_the_table_and_three_branches_that_split():
    case = ieee30("all")
    listed = csv.DictReader((BUILTIN_DATA / "ieee30/outages.csv").read_text().splitlines())
    assert [o.branch + 1 for o in case.model.outages] == [int(row["branch"]) for row in listed]
    (warning,) = case.warnings
    assert warning.endswith("split the network: branch 13, branch 16, branch 34.")


@settings(max_examples=10)
@given(st.integers(0, 10_000))
def test_an_outage_equals_the_network_without_its_branch(seed):
    model = odd_model(seed)
    problem = OpfProblem(model)
    genes = problem.guess(9, np.random.default_rng(seed))
    ours = problem.evaluate_in_detail(genes)
    intact = OpfProblem(replace(model, outages=())).evaluate_in_detail(genes)
    expected, unlimited = intact.violation, np.full(len(model.network.branches.ids), np.inf)
    for outage in model.outages:
        network = changed(
            without(model.network, outage.branch),
            "branches",
            rating_pu=1.3 * model.network.branches.rating_pu,
            angle_min_rad=-unlimited,
            angle_max_rad=unlimited,
        )
        alone = OpfProblem(replace(model, network=network, outages=()))
        expected = expected + alone.evaluate(genes).violation
    assert summed_excess(problem, genes) == pytest.approx(expected, abs=1e-7)
    assert np.array_equal(ours.violation, problem.evaluate(genes).violation)
    assert np.array_equal(ours.objective, intact.objective)
    assert ours.constraints.clip(0).sum(axis=1) == pytest.approx(expected, abs=2e-4)


@settings(max_examples=10)
@given(st.integers(0, 10_000))
def test_a_branch_splits_exactly_if_its_loss_adds_an_island(seed):
    network = odd_network(seed)
    islands = island_labels(network).max()
    branches = range(len(network.branches.ids))
    expected = [island_labels(without(network, at)).max() > islands for at in branches]
    assert splitting_branches(network).tolist() == expected


def excess_pu(model, replay):
    """The search counts an overload at both ends, where the verifier names the larger."""
    total = 0.0
    states = [(model.network, replay.flow), *((o.network, o.flow) for o in replay.outages)]
    for network, flow in states:
        ends_pu = np.abs([flow.from_mva, flow.to_mva]) / 100
        total += (ends_pu - network.branches.rating_pu).clip(0).sum()
    for limit in (limit for limit in replay.limits if not limit.what.endswith("MVA")):
        scale = 100 if "MW" in limit.what or "MVAr" in limit.what else 1
        scale = np.degrees(1) if "degrees" in limit.what else scale
        total += max(0, limit.low - limit.value, limit.value - limit.high) / scale
    return total


def assert_solvers_agree(case, genes):
    fast, replay = case.problem.evaluate(genes[None]), case.verifier.replay(case.decode(genes))
    assert fast.objective[0] == pytest.approx(sum(replay.usd_per_h.values()), rel=1e-8)
    assert (fast.violation[0] == 0) == (not replay.violations)
    excess = summed_excess(case.problem, genes[None])[0]
    assert excess == pytest.approx(excess_pu(case.model, replay), abs=1e-4)


@settings(max_examples=2)
@given(st.integers(0, 10_000))
def test_fast_path_agrees_with_the_verifier_on_odd_networks(seed):
    case = Case(PARTS, odd_model(seed), "")
    assert_solvers_agree(case, case.problem.space.sample(1, np.random.default_rng(seed))[0])


@settings(max_examples=4)
@given(seed=st.integers(0, 2**32), reach=st.sampled_from([0, 1e-5, 1e-3, 0.1, 1]))
def test_fast_path_agrees_with_the_verifier_from_the_optimum_outwards(seed, reach):
    case = ieee30((1, 4, 11, 36))
    space, optimum = case.problem.space, case.problem.encode(SECURE)
    far = space.sample(1, np.random.default_rng(seed))[0]
    assert_solvers_agree(case, space.snap(optimum + reach * (far - optimum)))


@pytest.mark.parametrize("controls", [True, False])
def test_rows_are_bit_equal_in_any_batch(controls):
    model = builtin_case("ieee30_n1").model
    problem = OpfProblem(model if controls else replace(model, taps=(), capacitors=()))
    genes = problem.space.sample(21, np.random.default_rng(0))
    genes[3, 0] = 1e5
    together = problem.evaluate_in_detail(genes)
    assert np.isinf(together.objective[3])
    assert np.isfinite(together.constraints).all()
    for rows in (slice(0), slice(5, 6), slice(2, 13), slice(None, None, -1)):
        apart = pickle.loads(pickle.dumps(problem)).evaluate_in_detail(genes[rows])
        for name in ("objective", "violation", "constraints"):
            assert np.array_equal(getattr(apart, name), getattr(together, name)[rows])
        assert np.array_equal(problem.evaluate(genes[rows]).violation, apart.violation)


def test_too_many_constraints_are_merged_into_each_limits_worst(monkeypatch):
    full = builtin_case("ieee30_n1").problem
    monkeypatch.setattr(limits, "_MOST_JACOBIAN_ENTRIES", 2 * 17 * 144)
    merged = OpfProblem(builtin_case("ieee30_n1").model)
    genes = full.guess(11, np.random.default_rng(0))
    states = full.evaluate_in_detail(genes).constraints.reshape(11, 39, 144)
    expected = np.hstack([states[:, 0], states[:, 1::2].max(axis=1), states[:, 2::2].max(axis=1)])
    assert np.array_equal(merged.evaluate_in_detail(genes).constraints, expected)


def test_diverging_outage_is_infeasible_at_the_intact_cost():
    # One line of 0.8 pu carries 62 MW at most, and the load is 90.
    network = plain_network([0, 0.9], [(0, 1, 0.1j), (0, 1, 0.8j)])
    case = Case(PARTS, secured(OpfModel(network, slack=0))[0], "")
    fast, solution = case.problem.evaluate([[1.0]]), case.decode(np.ones(1))
    verdict = case.verify(solution)
    assert [fast.objective[0], verdict.objective] == pytest.approx([0.01 * 90**2 + 20 * 90 + 5] * 2)
    assert 1 < fast.violation[0] < 1e6
    assert verdict.violations == ("outage of branch 1 (10-20): the power flow does not converge",)
    assert [row["state"] for row in rows_of(case, solution, "outages")] == ["diverges", "secure"]
    assert "diverging: 1" in drawn(case, solution).get_suptitle()


def test_each_outage_has_its_own_limits_and_none_is_tighter_than_a_buses_own():
    # Either line alone carries 50.06 MVA, and leaves 0.9987 pu.
    network = plain_network([0, 0.5], [(0, 1, 0.1j)] * 2)
    network = changed(network, "branches", rating_pu=[0.4, 0.4])
    outages = Outage(0, EmergencyLimits(1.3, 0.999, 0.9995)), Outage(1, EmergencyLimits(1.2))
    case = Case(PARTS, OpfModel(network, slack=0, outages=outages), "")
    (sentence,) = case.verify(case.decode(np.ones(1))).violations
    assert sentence.startswith("outage of branch 2 (10-20): branch 1 (10-20) MVA 50.06")
    assert sentence.endswith("is above 48 by 2.06 (4.3% of the limit)")
    assert case.problem.evaluate([[1.0]]).violation[0] == pytest.approx(100.0406, abs=1e-4)


def test_keys_set_the_limits_of_the_tables_outages_too():
    case = ieee30("table", emergency_rating_factor=1.5, emergency_vmin_pu=0.85)
    assert {outage.limits for outage in case.model.outages} == {EmergencyLimits(1.5, 0.85, 1.1)}


def test_tables_and_plot_name_the_outage_behind_the_worst():
    case = ieee30((1, 13, 20, 36))
    assert case.verify(SECURE).details["outages_that_split"] == [13]
    outages = rows_of(case, SECURE, "outages")
    assert [(row["branch"], row["state"]) for row in outages] == [
        *((1, "binds"), (36, "binds"), (20, "secure"), (13, "splits, left out"))
    ]
    assert (outages[0]["loading_pct"], outages[0]["on_branch"]) == (pytest.approx(130), 2)
    assert [row["limit"] for row in outages] == [
        "branch 2 (1-3) MVA",
        "bus 30 voltage pu",
        None,
        None,
    ]
    bus, branch = rows_of(case, SECURE, "buses")[29], rows_of(case, SECURE, "branches")[1]
    assert (bus["n1_lowest_pu"], bus["n1_lowest_outage"]) == (pytest.approx(0.9, abs=1e-4), 36)
    assert (branch["n1_flow_mva"], branch["n1_outage"]) == (pytest.approx(169), 1)
    texts = [[text.get_text() for text in axes.texts] for axes in drawn(case, SECURE).axes]
    assert texts == [[], [], [], ["36 out"], ["1 out"]]


def test_cheapest_intact_dispatch_is_not_secure():
    verdict = ieee30(1).verify(INSECURE)
    assert verdict.objective == pytest.approx(802.480632)
    assert verdict.details["outages_broken"] == [1]
    assert all(each.startswith("outage of branch 1 (1-2): ") for each in verdict.violations)


def test_unknown_branches_are_refused_together():
    with pytest.raises(InputError, match=r"no branch 0, branch 42; .* numbered 1 to 41"):
        ieee30((42, 1, 0))
    with pytest.raises(InputError, match="has no table of outages"):
        BuiltinCase("case30", False, False, True, "table").load()


def test_study_of_an_open_branch_alone_is_refused():
    path = FIXTURES / "out_of_service.m"
    branches = CustomCase(path).load().model.network.branches
    number = int(branches.ids[~branches.in_service][0])
    with pytest.raises(InputError, match=f"(?s)no N-1 study.*service already: branch {number}"):
        CustomCase(path, (number, number)).load()


def test_study_whose_outages_all_split_the_network_is_refused():
    with pytest.raises(InputError, match=r"(?s)no N-1 study.*network: branch 13, branch 16"):
        ieee30((13, 16))


def test_too_large_a_study_is_refused():
    ring = plain_network(np.zeros(1000), [(bus, (bus + 1) % 1000, 0.1j) for bus in range(1000)])
    with pytest.raises(InputError, match=r"1,000 outages are too many .* at most 500 branches"):
        secured(OpfModel(ring, slack=0))


def test_emergency_limits_with_no_outage_are_not_taken_for_a_secure_study():
    (warning,) = ieee30((), emergency_rating_factor=1.1).warnings
    assert "no N-1 study" in warning
    assert "emergency_rating_factor" in warning
    assert ieee30(()).warnings == ieee30((1,), emergency_rating_factor=1.1).warnings == ()
