"""The fast power flow against OpenDSS, and the search on it."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hbmo_problems.estimation.search import EstimationProblem
from hbmo_problems.estimation.search.kernel import score
from support.estimation_cases import REFERENCE, builtin, edited_case, genes_of, random_case
from support.formulas import search

seeds = st.integers(0, 2**32 - 1)
BEST = REFERENCE["ieee34"]["solution"]


DG_MODELS = {
    "pq_joint": ("", "", "", ""),
    "pq_phase": (
        "p_share_a,p_share_b,p_share_c,q_share_a,q_share_b,q_share_c",
        *("0.5,0.3,0.2,0,0,1", "1,0,0,,,", ",,,,,"),
    ),
    "pv_joint": ("set_pu,min_kvar,max_kvar", "1.01,,", "1,-90,90", "1.03,-300,30"),
    "pv_phase": (
        "set_pu,min_kvar,max_kvar,p_share_a,p_share_b,p_share_c",
        *("1.01,,,0.5,0.3,0.2", "1,-90,90,,,", "1.03,-300,30,0,0.5,0.5"),
    ),
}

each_system = pytest.mark.parametrize("system", REFERENCE)


def assert_agreement(case, genes):
    fast = case.problem.evaluate(genes)
    verdict = case.verify(case.decode(genes[0]))
    assert verdict.feasible == (fast.violation[0] == 0)
    if verdict.objective is None:
        assert fast.objective[0] == np.inf
        assert fast.violation[0] < np.inf
        return verdict
    assert fast.objective[0] == pytest.approx(verdict.objective, rel=1e-5)
    assert (fast.residuals**2).sum() == pytest.approx(fast.objective[0])
    meters = fast.residuals[0, : len(case.model.meters)] / np.sqrt(10)
    assert meters == pytest.approx(verdict.details["residuals_sigmas"], abs=1e-4)
    return verdict


def candidate(case, seed, stretch=1.0):
    space = case.problem.space
    centre = space.lower + space.span / 2
    return centre + stretch * (space.sample(1, np.random.default_rng(seed)) - centre)


def with_generators(model, columns="", *cells):
    rows = ("G1,814,{},60,45", "G2,852,{},80,60", "G3,860,{},90,67.5")
    lines = [f"{row.format(model)},{more}" for row, more in zip(rows, cells, strict=True)]
    return edited_case(generators="\n".join([f"name,bus,model,p_kw,q_kvar,{columns}", *lines]))


@pytest.mark.parametrize("system", REFERENCE)
@settings(max_examples=12)
@given(seeds, st.sampled_from([0.2, 1, 3]))
def test_solvers_agree_within_and_beyond_the_bounds(system, seed, stretch):
    case = builtin(system)
    assert_agreement(case, candidate(case, seed, stretch))


@given(st.integers(3, 40), seeds)
def test_solvers_agree_on_random_feeders(size, seed):
    case = random_case(size, seed)
    assert_agreement(case, candidate(case, seed))


@pytest.mark.parametrize("model", DG_MODELS)
@settings(max_examples=6)
@given(seeds)
def test_solvers_agree_for_each_dg_model(model, seed):
    case = with_generators(model, *DG_MODELS[model])
    assert assert_agreement(case, candidate(case, seed)).objective is not None


def test_pv_units_hold_their_voltages_or_fall_short_at_a_limit():
    def vm_pu(model, bus):
        case = with_generators(model, "set_pu,max_kvar", "1.01,", "1.1,0", "1.1,0")
        names = [each.name for each in case.model.feeder.buses]
        return case.verifier.replay(BEST).state.flow.vm_pu[names.index(bus)]

    assert vm_pu("pv_phase", "814") == pytest.approx([1.01] * 3, abs=1e-8)
    joint = vm_pu("pv_joint", "814")
    assert joint.mean() == pytest.approx(1.01, abs=1e-8)
    assert np.ptp(joint) > 1e-3
    assert (vm_pu("pv_phase", "852") < 1.05).all()


def test_shares_put_the_power_in_their_phases():
    unit = with_generators("pq_phase", *DG_MODELS["pq_phase"]).model.feeder.generators
    assert unit[0].power_kva == pytest.approx((30, 18, 12 + 45j))
    assert unit[1].power_kva == pytest.approx((80 + 60j, 0, 0))


def test_a_capacitor_switches_off_at_a_high_voltage():
    case = edited_case(capacitors=("450,on,1,1.04", "450,on,0.9,1.02"))
    verdict = assert_agreement(case, genes_of(case, BEST))
    assert verdict.details["capacitors_on"] == {"C848": False, "C844": True}


def test_a_hunting_regulator_leaves_no_objective():
    case = edited_case(regulators=("122,2,", "122,0.01,"))
    verdict = assert_agreement(case, genes_of(case, BEST))
    assert verdict.violations == ("the controls do not rest within 50 actions",)


def test_overloads_have_no_objective_and_rank_by_their_size():
    case = builtin("ieee34")
    genes = genes_of(case, BEST) * [[100], [1000]]
    assert assert_agreement(case, genes[:1]).violations[0] == "the power flow does not converge"
    assert np.diff(case.problem.evaluate(genes).violation) > 0


def test_squared_violation_sums_the_squared_excesses_in_pu_and_kw():
    case = edited_case(
        lines=(",2500,", ",1300,"), buses=("802,1,abc,24.9,0.9,1.1", "802,1,abc,24.9,0.9,1")
    )
    state = case.verifier.replay(BEST).state
    excesses = [state.flow.supply_kva[1].real.sum() - 1300, *(state.flow.vm_pu[1] - 1)]
    violation = case.problem.evaluate(genes_of(case, BEST)).violation[0]
    assert violation**2 == pytest.approx(np.square(excesses).sum(), rel=1e-4)
    assert len(case.verify(BEST).violations) == 4


@pytest.mark.parametrize("model", ["pq_joint", "pv_phase"])
def test_a_row_does_not_depend_on_its_batch(model):
    problem = with_generators(model, *DG_MODELS[model]).problem
    genes = problem.space.sample(12, np.random.default_rng(0))
    genes[3] *= 100
    together = problem.evaluate(genes)
    for row in range(len(genes)):
        alone = problem.evaluate(genes[row : row + 1])
        assert alone.objective[0] == together.objective[row]
        assert alone.violation[0] == together.violation[row]
        assert np.array_equal(alone.residuals[0], together.residuals[row])
    assert problem.evaluate(genes[:0]).objective.shape == (0,)


@each_system
def test_default_search_reaches_the_best_known(system):
    ledger = search(builtin(system).problem, builtin(system).default_evaluations)
    assert ledger.violation == 0
    assert ledger.objective == pytest.approx(REFERENCE[system]["objective"], rel=1e-3)


def test_the_search_is_given_nothing_of_the_truth():
    model = builtin("ieee34").model
    blind = EstimationProblem(replace(model, true_kw={}))
    assert pickle.dumps(blind) == pickle.dumps(EstimationProblem(model))


def test_read_only_arrays_need_no_second_compilation():
    problem, buffers = builtin("ieee34").problem, []
    pickled = pickle.dumps(problem, protocol=5, buffer_callback=buffers.append)
    arrived = pickle.loads(pickled, buffers=[bytes(buffer) for buffer in buffers])
    genes = problem.guess(3, np.random.default_rng(0))
    genes.flags.writeable = False
    assert np.array_equal(arrived.evaluate(genes).objective, problem.evaluate(genes).objective)
    assert len(score.signatures) == 1
