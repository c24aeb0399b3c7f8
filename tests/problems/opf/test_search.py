import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hbmo_problems.generators.model import ValvePoints
from hbmo_problems.opf.model import Control, OpfModel, Zone
from hbmo_problems.opf.search import OpfProblem
from hbmo_problems.opf.search.kernels import score_rows
from hbmo_problems.opf.verify import OpfVerifier
from support.made_networks import changed, odd_network, plain_network
from support.opf_cases import builtin_case
from support.violations import without_percent


@pytest.fixture(scope="module")
def ieee30():
    return builtin_case("ieee30_valve_zones").problem


def odd_model(seed):
    return OpfModel(
        odd_network(seed),
        slack=0,
        valve_points={1: ValvePoints(20.0, 0.2)},
        zones=(Zone(0, 30.0, 50.0), Zone(1, 20.0, 30.0)),
        taps=(Control(0, 0.95, 1.05, 0.01),),
        capacitors=(Control(1, 0.0, 10.0, 2.0),),
    )


def one_bus_model(load_mw=100.0, **features):
    """With no losses, the slack gives the load less the one other output."""
    return OpfModel(plain_network([load_mw / 100], [], (0, 0)), slack=0, **features)


@settings(max_examples=5)
@given(st.integers(0, 10_000))
def test_cost_and_feasibility_agree_with_the_verifier(seed):
    model, rng = odd_model(seed), np.random.default_rng(seed)
    problem, verifier = OpfProblem(model), OpfVerifier(model)
    genes = np.vstack([problem.guess(100, rng), problem.space.sample(100, rng)])
    ours = problem.evaluate(genes)
    for row in np.argsort(ours.violation)[[0, 10, -1]]:
        verdict = verifier.verify(problem.decode(genes[row]))
        assert ours.objective[row] == pytest.approx(verdict.objective, rel=1e-8)
        assert (ours.violation[row] == 0) == verdict.feasible


@pytest.mark.parametrize(
    ("shift", "low", "high", "excess"),
    [
        (330, -35, -25, 0),
        (330, 325, 335, 0),
        (-30, 325, 332, 1),
        (330, -np.inf, -28, 1),
        (179, 175, 185, 0),
        (180, -185, -178, 1),
    ],
)
def test_angle_is_judged_on_the_turn_of_its_limits(shift, low, high, excess):
    # The line's own angle is 3 degrees, on top of the shift.
    network = plain_network([0, np.sin(np.radians(3)) / 0.1], [(0, 1, 0.1j)], (0, 1))
    shift_rad, low_rad, high_rad = np.radians([[shift], [low], [high]])
    network = changed(
        network, "branches", shift_rad=shift_rad, angle_min_rad=low_rad, angle_max_rad=high_rad
    )
    model, genes = OpfModel(network, slack=0), np.array([[0.0, 1, 1]])
    problem = OpfProblem(model)
    assert np.degrees(problem.evaluate(genes).violation[0]) == pytest.approx(excess, abs=1e-4)
    sentences = [f"branch 1 (10-20) angle degrees {high + 1} is above {high} by 1"] * excess
    verdict = OpfVerifier(model).verify(problem.decode(genes[0]))
    assert without_percent(verdict.violations) == set(sentences)


def test_violation_is_the_sum_of_the_broken_constraints():
    problem = OpfProblem(replace(odd_model(1), zones=()))
    result = problem.evaluate_in_detail(problem.space.sample(50, np.random.default_rng(0)))
    assert result.violation.max() > 0.1
    assert result.violation == pytest.approx(result.constraints.clip(0).sum(axis=1), abs=2e-5)


@pytest.mark.parametrize(("over_mw", "feasible"), [(0.0, True), (0.4e-4, True), (0.6e-4, False)])
def test_half_of_a_tolerance_is_allowed(over_mw, feasible):
    at_limit = OpfProblem(one_bus_model(150.0)).evaluate_in_detail([[50 - over_mw, 1.0]])
    assert (at_limit.violation[0] == 0) == feasible
    assert at_limit.constraints[0] == pytest.approx([-1 - over_mw / 100, over_mw / 100], abs=1e-14)
    for generator, p_mw in ((1, 20 + over_mw), (0, 80 - over_mw)):
        zoned = OpfProblem(one_bus_model(zones=(Zone(generator, 20.0, 30.0),)))
        assert (zoned.evaluate([[p_mw, 1.0]]).violation[0] == 0) == feasible


def test_results_do_not_depend_on_batch_or_detail(ieee30):
    genes = ieee30.space.sample(70, np.random.default_rng(0))
    together = ieee30.evaluate_in_detail(genes)
    for rows in (slice(0), slice(5, 6), slice(14, 17), slice(None, None, -1)):
        apart, brief = ieee30.evaluate_in_detail(genes[rows]), ieee30.evaluate(genes[rows])
        for name in ("objective", "violation", "constraints", "dependents"):
            assert np.array_equal(getattr(apart, name), getattr(together, name)[rows])
        assert np.array_equal(brief.objective, apart.objective)
        assert np.array_equal(brief.violation, apart.violation)


def test_forward_differences_are_clean(ieee30):
    centre = ieee30.guess(1, np.random.default_rng(0))
    directions = np.diag(ieee30.space.span)

    def constraints(step):
        return ieee30.evaluate_in_detail(centre + step * directions).constraints

    central = (constraints(1e-4) - constraints(-1e-4)) / 2e-4
    assert (constraints(1e-6) - constraints(0)) / 1e-6 == pytest.approx(central, abs=1e-4)


def test_diverged_rows_rank_last_and_by_their_distance():
    network = plain_network([0, 9], [(0, 1, 0.2j)], (0, 1))
    problem = OpfProblem(OpfModel(changed(network, "generators", pmax_pu=[1.0, 9.0]), slack=0))
    genes = np.array([[500.0, 1, 1], [200, 1, 1], [0, 1, 1], [np.nan, 1, 1]])
    result = problem.evaluate_in_detail(genes)
    assert np.isinf(result.objective).tolist() == [False, True, True, True]
    assert np.isfinite(result.violation).all()
    assert np.isfinite(result.constraints).all()
    assert (np.diff(result.violation) > 0).all()
    assert problem.decode(genes[2])["p_mw"] == [0.0, 0.0]


def test_only_what_can_move_is_a_variable():
    model = odd_model(0)
    held = sorted(model.network.buses.ids[model.network.generators.bus[:2]])
    assert OpfProblem(model).space.names == (
        "generator 2 p_mw",
        "generator 5 p_mw",
        *(f"bus {bus} vm_pu" for bus in held),
        "branch 1 tap",
        "bus 20 shunt_mvar",
    )


def test_missing_limits_give_a_box_that_can_serve_the_load():
    network = changed(
        one_bus_model().network, "generators", pmin_pu=[0, -np.inf], pmax_pu=[np.inf, np.inf]
    )
    network = changed(network, "buses", vmin_pu=[-np.inf], vmax_pu=[np.inf])
    problem = OpfProblem(OpfModel(network, slack=0))
    assert (problem.space.lower < [0, 1]).all()
    assert (problem.space.upper > [100, 1]).all()
    assert not problem.evaluate(problem.guess(20, np.random.default_rng(0))).violation.any()


def test_pieces_end_at_zones_valve_points_and_cost_breaks():
    pieces = OpfProblem(odd_model(0)).pieces
    second_valve_point = 10 + 2 * np.pi / 0.2
    assert pieces.variables[0] == pytest.approx(
        np.array([[10, 20], [30, second_valve_point], [second_valve_point, 50]])
    )
    assert pieces.variables[1].tolist() == [[0, 20], [20, 40]]
    assert pieces.dependents[0].tolist() == [[0, 0.3], [0.5, 2]]


def test_a_smooth_problem_has_no_pieces():
    problem = OpfProblem(one_bus_model())
    assert not problem.pieces.variables
    assert not problem.pieces.dependents
    assert problem.evaluate_in_detail([[50.0, 1.0]]).dependents is None


def test_repair_takes_the_nearer_permitted_edge():
    zones = (Zone(1, 20.0, 30.0), Zone(1, 25.0, 40.0), Zone(1, 90.0, 101.0))
    genes = np.column_stack([[10.0, 20, 29, 31, 60, 99], np.full(6, 1.03)])
    repaired = OpfProblem(one_bus_model(zones=zones)).repair(genes)
    assert repaired.tolist() == [[p_mw, 1.03] for p_mw in (10, 20, 20, 40, 60, 90)]
    assert genes[2, 0] == 29


def test_guesses_vary_and_leave_the_slack_within_its_limits():
    problem = builtin_case("ieee30_valve").problem
    genes = problem.guess(200, np.random.default_rng(0))
    slack_mw = 100 * problem.evaluate_in_detail(genes).dependents
    assert np.array_equal(problem.space.snap(genes), genes)
    assert (genes.std(axis=0) > 0.05 * problem.space.span).all()
    assert ((slack_mw > 50) & (slack_mw < 200)).mean() > 0.95


def test_a_solution_is_plain_clean_and_reads_back():
    problem = OpfProblem(odd_model(3))
    for genes in problem.space.sample(30, np.random.default_rng(0)):
        solution = problem.decode(genes)
        assert repr(json.loads(json.dumps(solution))) == repr(solution)
        assert solution["tap"]["1"] == round(solution["tap"]["1"], 2)
        assert solution["p_mw"][2:4] == [0.0, 5.0]
        assert solution["vm_pu"][2:] == [0.0, solution["vm_pu"][1], solution["vm_pu"][0]]
        assert problem.encode(solution) == pytest.approx(genes, rel=1e-15)
    genes[-2] = 0.9725
    assert problem.decode(genes)["tap"] == {"1": 0.9725}


def test_every_kind_of_array_uses_the_same_compiled_kernels(ieee30):
    genes = ieee30.space.sample(9, np.random.default_rng(0))
    expected = ieee30.evaluate(genes).objective
    buffers = []
    pickled = pickle.dumps(ieee30, protocol=5, buffer_callback=buffers.append)
    read_only = pickle.loads(pickled, buffers=[bytes(buffer) for buffer in buffers])
    genes.flags.writeable = False
    for awkward in (genes, np.asfortranarray(genes)):
        assert np.array_equal(read_only.evaluate(awkward).objective, expected)
    network = odd_network(0)
    network = changed(network, "generators", bus=network.generators.bus.astype(np.int32))
    network = changed(network, "branches", to_bus=network.branches.to_bus.astype(np.int32))
    for model in (OpfModel(network, slack=0), odd_model(0), one_bus_model()):
        OpfProblem(model).load_kernels()
    # Outages, the last argument, have a kernel of their own.
    assert len({signature[:-1] for signature in score_rows.signatures}) == 1
