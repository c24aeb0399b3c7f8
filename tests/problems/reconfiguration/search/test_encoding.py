from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hbmo_problems.reconfiguration.search import ReconfigurationProblem
from support.made_feeders import REFERENCE, builtin_case, made_feeder


def every_row(space):
    return np.indices(space.upper.astype(int) + 1, dtype=float).reshape(len(space), -1).T


def is_radial(model, open_ids):
    """As many connections as buses to feed, and an incidence matrix of full rank."""
    buses, branches = model.network.buses, model.network.branches
    connections = {
        branch if model.switchable[branch] else frozenset(ends): ends
        for branch, ends in enumerate(zip(branches.from_bus, branches.to_bus, strict=True))
        if branches.ids[branch] not in open_ids
    }
    unit = np.eye(len(buses.ids))[:, buses.in_service & ~buses.is_reference]
    incidence = np.array([unit[start] - unit[end] for start, end in connections.values()])
    return len(incidence) == unit.shape[1] == np.linalg.matrix_rank(incidence)


@given(seed=st.integers(0, 10**6), sources=st.integers(1, 3))
def test_the_genes_give_exactly_the_radial_networks(seed, sources):
    model = made_feeder(seed, size=9, sources=sources, ties=4)
    problem, branches = ReconfigurationProblem(model), model.network.branches
    never_closed = branches.ids[~branches.in_service & ~model.switchable].tolist()
    subsets = combinations(branches.ids[model.switchable].tolist(), 4)
    radial = {
        frozenset(opened) for some in subsets if is_radial(model, opened := [*some, *never_closed])
    }
    rows = np.unique(problem.repair(every_row(problem.space)), axis=0)
    assert {frozenset(problem.decode(row)["open"]) for row in rows} == radial


def test_the_genes_reach_all_50751_networks_of_baran33():
    problem = builtin_case("baran33").problem
    rows = every_row(problem.space)
    bits = (1 << problem._encoding.decode(rows)[1]).sum(axis=1)
    opened, first = np.unique(bits, return_index=True)
    assert len(opened) == 50_751

    measures, violation = problem.measure(rows[first])
    assert measures[violation == 0, 0].min() == pytest.approx(REFERENCE["baran33"]["objective"])
    fuzzy = builtin_case("baran33_fuzzy").problem.evaluate(rows[first]).objective
    assert fuzzy.min() == pytest.approx(REFERENCE["baran33_fuzzy"]["objective"], abs=1e-6)
    assert np.isinf(fuzzy).mean() == pytest.approx(0.12, abs=0.01)


@pytest.mark.parametrize("name", ["das70", "zhang118", "mantovani136"])
def test_random_genes_are_radial_and_repair_keeps_their_network(name):
    case = builtin_case(name)
    problem = case.problem
    genes = problem.space.sample(20, np.random.default_rng(0))
    repaired = problem.repair(genes)
    assert np.array_equal(problem.repair(repaired), problem.space.snap(repaired))
    assert np.array_equal(problem.repair(repaired), repaired)
    for row, mended in zip(genes, repaired, strict=True):
        assert problem.decode(row) == problem.decode(mended)
        assert is_radial(case.model, problem.decode(row)["open"])


@given(seed=st.integers(0, 10**6))
def test_a_move_makes_no_more_exchanges_than_its_name_says(seed):
    problem, rng = (
        ReconfigurationProblem(made_feeder(seed, 30, ties=8)),
        np.random.default_rng(seed),
    )
    start = problem.space.sample(1, rng)[0]
    opened = set(problem.decode(start)["open"])
    for name, most in (("exchange", 1), ("two_exchanges", 2), ("three_exchanges", 3)):
        neighbours = problem.moves[name](start, 16, rng)
        assert np.array_equal(problem.repair(neighbours), neighbours)
        assert (
            1 <= max(len(opened - set(problem.decode(row)["open"])) for row in neighbours) <= most
        )


def test_fuzzy_guesses_start_from_the_initial_state_and_stay_below_the_most_operations():
    problem = builtin_case("das70_fuzzy").problem
    operations = problem.measure(problem.guess(200, np.random.default_rng(0)))[0][:, 2]
    assert operations[0] == 0
    assert set(operations[np.isfinite(operations)]) == {0, 2, 4, 6, 8}


@pytest.mark.parametrize("operations", [0, 2, 6])
def test_undoing_lowers_the_switch_operations(operations):
    problem, rng = builtin_case("das70_fuzzy").problem, np.random.default_rng(0)
    guesses = problem.guess(50, rng)
    start = guesses[problem.measure(guesses)[0][:, 2] == operations][0]
    after = problem.measure(problem.moves["undo"](start, 16, rng))[0][:, 2]
    assert after.min() < operations if operations else len(after) == 0
