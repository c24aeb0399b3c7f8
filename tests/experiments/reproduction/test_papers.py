"""The papers' configs, against figures that were worked out apart from them."""

import json
from functools import cache, partial

import pytest

from hbmo.budget import Budget
from hbmo.epoch import new_island, run_epoch
from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.reproduction.paper import load_paper
from hbmo_experiments.reproduction.plan import ReproduceBudget, ReproduceConfig, plan_pairs
from support.commands import TESTS, refusal

CATALOGUE = Catalogue()
RUNS = {"estimation": 100, "expansion": 20, "hydrothermal": 10, "opf": 50, "reconfiguration": 100}
PAPERS = list(RUNS)


paper_of = cache(partial(load_paper, CATALOGUE))


@cache
def pairs_of(name, evaluations=None):
    config = ReproduceConfig(name, budget=ReproduceBudget(evaluations))
    return plan_pairs(CATALOGUE, paper_of(name), config)


@pytest.mark.parametrize(("name", "runs"), RUNS.items())
def test_our_hbmo_meets_every_method_at_its_own_budget_and_the_papers_runs(name, runs):
    for pair in pairs_of(name):
        theirs, ours = pair.theirs.config, pair.ours.config
        assert (theirs.algorithm_name, ours.algorithm_name) == (pair.algorithm, "hbmo")
        assert (ours.problem, ours.budget, ours.seed) == (theirs.problem, theirs.budget, 0)
        assert ours.runs == theirs.runs == runs


def test_one_budget_replaces_all_of_the_papers():
    assert {pair.theirs.budget.evaluations for pair in pairs_of("estimation", 77)} == {77}


def test_budgets_of_the_power_flow_paper_end_in_its_thirtieth_iteration():
    for pair in pairs_of("opf")[:2]:
        plan, budget = pair.theirs, pair.theirs.budget.evaluations
        island = new_island(0, 0, 0, budget)
        island, _ = run_epoch(plan.case.problem, plan.config.algorithm, Budget(budget), island)
        assert island.generation in (29, 30)


@pytest.mark.parametrize("name", PAPERS)
def test_claims_are_in_order_and_printed_solutions_have_their_problems_form(name):
    cases = {pair.theirs.config.problem_name: pair.theirs.case for pair in pairs_of(name)}
    paper = paper_of(name)
    for case in paper.cases:
        assert len({method.name for method in case.methods}) == len(case.methods)
        for method in case.methods:
            claim = method.claim
            figures = [f for f in (claim.best, claim.mean, claim.worst) if f is not None]
            assert figures == sorted(figures)
            assert method.measured.keys() <= paper.measures.keys()
            if method.printed:
                assert cases[case.problem].read_solution(method.printed, name) == method.printed


@pytest.mark.parametrize("name", PAPERS)
def test_headline_claims_and_solutions_are_those_of_the_problems_own_fixtures(name):
    known = json.loads((TESTS / f"fixtures/{name}_reference.json").read_text())
    case = paper_of(name).cases[0]
    method, theirs = case.methods[0], known[case.problem.partition("/")[2]]["paper"]
    assert method.printed == theirs["solution"]
    assert (method.claim.best or method.claim.mean or method.claim.single) == theirs["claimed"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "Choose from: estimation, expansion, hydrothermal, opf, reconfiguration"),
        (["paper=null"], "Name one paper"),
        (["paper=opf,expansion"], "Name one paper"),
        (["paper=hydrotermal"], "Did you mean hydrothermal?"),
        (["paper=opf", "runs=0"], "runs is 0"),
        (["paper=opf", "run=3"], "Did you mean runs?"),
        (["paper=opf", "budget.seconds=3"], "There is no key budget.seconds"),
        (["paper=opf", "algorithm=de"], "algorithm is the paper's to set"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(capsys, tmp_path, arguments, words):
    assert words in refusal(capsys, "reproduce", *arguments)
    assert not list(tmp_path.iterdir())
