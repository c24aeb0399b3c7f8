"""Exchanges priced along a loop, against the full sweep and the known optima."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hbmo_problems.reconfiguration.settings import CustomCase
from support.commands import TESTS
from support.made_feeders import builtin_case, case_of, made_feeder
from support.reference_data import reference_path


def loss_kw(problem, genes):
    return problem.evaluate(genes[None]).objective[0]


@given(st.sampled_from(["das70", "su84", "zhang118", "ramirez415"]), st.integers(0, 999))
def test_walks_are_priced_exactly_and_their_child_is_no_worse_than_either(name, seed):
    problem, rng = builtin_case(name).problem, np.random.default_rng(seed)
    moves = problem.neighbourhood
    mother, father = (moves.anneal(problem.initial, 1.0, 60, rng) for _ in range(2))
    child = moves.cross(mother.genes, father.genes, 60, rng)
    for found in (mother, father, child):
        assert loss_kw(problem, found.genes) == pytest.approx(found.objective, rel=1e-7)
        assert found.cost <= 60
    assert child.objective <= min(mother.objective, father.objective) * (1 + 1e-7)


def test_child_takes_the_better_open_point_of_each_independent_part(tmp_path):
    """Two rings of four loads hang from one source. Each is best opened in its middle."""
    buses = ["bus,base_kv,p_kw,q_kvar,source_voltage_pu", "1,10,0,0,1"]
    buses += [f"{bus},10,100,30," for bus in range(2, 10)]
    ends = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (1, 6), (6, 7), (7, 8), (8, 9), (9, 1)]
    branches = ["branch,from_bus,to_bus,r_ohm,x_ohm,rating_a,initial_state"]
    for number, (one, other) in enumerate(ends, 1):
        branches.append(f"{number},{one},{other},1,1,,{'closed' if number % 5 else 'open'}")
    for name, lines in (("buses", buses), ("branches", branches)):
        (tmp_path / f"{name}.csv").write_text("\n".join(lines))
    problem = CustomCase(path=tmp_path).load().problem
    mother, father = np.array([2.0, 0]), np.array([0, 2.0])
    child = problem.neighbourhood.cross(mother, father, 20, np.random.default_rng(0))
    assert problem.decode(child.genes) == {"open": [3, 8]}
    assert child.objective < min(loss_kw(problem, mother), loss_kw(problem, father))


@given(st.integers(0, 999), st.sampled_from([12, 200]))
def test_walks_on_networks_with_transformers_and_odd_ties_give_genes_of_the_space(seed, allowance):
    problem, rng = case_of(made_feeder(seed)).problem, np.random.default_rng(seed)
    walk = problem.neighbourhood.anneal(problem.initial, 1.0, allowance, rng)
    child = problem.neighbourhood.cross(walk.genes, problem.guess(2, rng)[1], allowance, rng)
    genes = np.array([walk.genes, child.genes])
    assert np.array_equal(problem.repair(problem.space.snap(genes)), genes)
    assert max(walk.cost, child.cost) <= allowance


def test_best_district_found_loses_less_than_the_best_known():
    best = json.loads((TESTS / "fixtures/best_found.json").read_text())["district4150"]
    case = CustomCase(path=reference_path("cases/reconfiguration/district4150")).load()
    replay = case.verifier.replay(best["solution"])
    assert not replay.violations
    assert replay.value("loss_kw") == pytest.approx(best["objective"], rel=1e-7)
    assert best["objective"] < 5_429.95
