"""The sparse program, against differences, the dense search and the independent solver."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import coo_array

from hbmo.archipelago import Archipelago, new_run
from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.migration import Islands
from hbmo.operators.crew import Crew
from hbmo.workers.barrier import Barrier
from hbmo_problems.case import Case
from hbmo_problems.grid.formats import source_of_net
from hbmo_problems.opf.inputs import OpfOptions
from hbmo_problems.opf.model import Control, EmergencyLimits
from hbmo_problems.opf.search.program import flows
from hbmo_problems.opf.settings import PARTS, BuiltinCase, CustomCase, case_of_source
from support.equipped_nets import equipped_net
from support.made_feeders import searched
from support.opf_cases import REFERENCE, builtin_case, fixture_case, fuelled_tables
from support.opf_nets import mixed_net
from support.opf_searches import two_fuel_case
from support.toys import run_to_end

ALL_PARTS = {"cost": 1, "loss": 20, "voltage_deviation": 100, "emissions": 300}


def by_barrier(case, patience=4, most_exact=99):
    """The run of the barrier worker alone, as if the case were large."""
    problem = Case(PARTS, case.model, "").problem
    problem.sparse_model.is_large, problem.sparse_model.most_exact = True, most_exact
    colony = Hbmo(size=4, nursing=Crew({"barrier": Barrier(patience=patience, starts=1)}))
    budget = Budget(10**7, until_converged=True)
    run = Archipelago(new_run(0, 0, 1, 10**7), Islands(), budget, 0, 0)
    run_to_end(run, problem, colony)
    assert run.stop_reason == "convergence"
    return run.ledger


def net_case(net, tapped=None, **options):
    """With smooth controls: the tap of the branch with that label, and a capacitor."""
    case = case_of_source(source_of_net(net, costs=True), OpfOptions(**options))
    if tapped is None:
        return case
    tap = Control(case.model.network.branches.labels.index(tapped), 0.9, 1.1, 0.0)
    model = replace(case.model, taps=(tap,), capacitors=(Control(5, 0.0, 4.0, 0.0),))
    return Case(PARTS, model, "")


def secured_equipment():
    outages = ["line 0", "gen 1", "ext_grid 0", "storage 5"]
    net = equipped_net()
    net.gen["max_p_mw"], net.line.loc[0, "parallel"] = 90.0, 2
    return net_case(net, outages=outages, emergency=EmergencyLimits(0.9))


def biswas30(objective):
    return BuiltinCase("biswas30", False, False, True, objective=objective).load()


@pytest.mark.parametrize(
    "load",
    [
        secured_equipment,
        lambda: net_case(mixed_net(), "trafo 0"),
        lambda: biswas30(ALL_PARTS),
        lambda: builtin_case("case30"),
    ],
)
def test_derivatives_are_those_of_the_values(load):
    case, rng = load(), np.random.default_rng(0)
    program = case.problem.sparse_model.program(range(len(case.model.outages)))
    structure, pieces = program.structure, np.zeros(len(program.pieces), int)
    size = structure.variables
    point = program.start(None) + 0.05 * rng.normal(size=size)
    multipliers, step = rng.normal(size=len(structure.lower) - size), 1e-6 * rng.normal(size=size)

    def at(point):
        found = program.derivatives(point, pieces, 1e-3, multipliers)
        jacobian = coo_array((found.jacobian, structure.jacobian), (len(multipliers), size))
        return found, jacobian, 1e-3 * found.gradient + jacobian.T @ multipliers

    (here, jacobian, _), (up, _, above), (down, _, below) = map(
        at, (point, point + step, point - step)
    )
    half = coo_array((here.hessian, structure.hessian), (size, size)).toarray()
    hessian = half + half.T - np.diag(half.diagonal())
    assert (up.objective - down.objective) / 2 == pytest.approx(here.gradient @ step, rel=1e-5)
    np.testing.assert_allclose((up.rows - down.rows) / 2, jacobian @ step, 1e-6, 1e-11)
    np.testing.assert_allclose((above - below) / 2, hessian @ step, 1e-6, 1e-11)


def test_compiled_flows_are_the_uncompiled_ones():
    program = net_case(mixed_net()).problem.sparse_model.program([])
    rng, ends = np.random.default_rng(0), program._ends
    point = program.start(None) + 0.05 * rng.normal(size=program.structure.variables)
    given = ends, point, 1.0, rng.normal(size=ends.rows.max() + 1)
    both = (flows.end_flows(*given, compiled=compiled) for compiled in (True, False))
    for ours, theirs in zip(*both, strict=True):
        np.testing.assert_allclose(ours, theirs, 1e-9, 1e-9)


@pytest.mark.parametrize(
    "load",
    [
        lambda: net_case(equipped_net()),
        secured_equipment,
        lambda: net_case(mixed_net(), "trafo 0"),
        lambda: net_case(mixed_net(), outages=["line 10", "line 17"], emergency=EmergencyLimits(2)),
        lambda: biswas30(ALL_PARTS),
        lambda: biswas30("loss"),
        *(
            lambda name=name: fixture_case(name)
            for name in ("piecewise_costs", "shared_buses", "out_of_service", "no_limits")
        ),
    ],
)
def test_barrier_and_dense_search_end_at_one_optimum(load):
    case = load()
    ours, dense = by_barrier(case), searched(case, 3000)
    assert (ours.violation, dense.violation) == (0, 0)
    assert ours.objective == pytest.approx(dense.objective, rel=1e-5)


@pytest.mark.parametrize("name", ["ieee30_zones", "ieee30_valve_zones", "ieee30_n1"])
def test_steps_zones_valve_points_and_outages_end_near_the_best_known(name):
    ledger = by_barrier(builtin_case(name))
    assert ledger.violation == 0
    assert ledger.objective == pytest.approx(REFERENCE[name]["objective"], rel=2e-4)


@pytest.mark.parametrize("load", [secured_equipment, lambda: builtin_case("ieee30_n1")])
def test_outages_that_are_only_sketched_are_secured_for_little_more(load):
    case = load()
    whole, sketched = (by_barrier(case, 0, most_exact) for most_exact in (99, 1))
    assert sketched.violation == 0
    assert whole.objective != sketched.objective == pytest.approx(whole.objective, rel=3e-3)


def test_answer_lies_on_the_jumps_of_two_fuels(tmp_path):
    ledger = by_barrier(CustomCase(fuelled_tables(tmp_path)).load())
    assert ledger.violation == 0
    assert ledger.objective == pytest.approx(646.406, rel=1e-5)


def test_users_functions_have_no_program():
    assert two_fuel_case().problem.sparse_model is None


@pytest.mark.parametrize("evaluations", [1500, 9000])
def test_a_budget_too_small_for_the_barrier_still_gives_a_feasible_answer(evaluations):
    case = CustomCase(network="case118").load()
    assert case.problem.sparse_model.is_large
    assert searched(case, evaluations).violation == 0
