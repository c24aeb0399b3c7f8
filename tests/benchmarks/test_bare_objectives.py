"""The default algorithm beside rivals, on functions that offer nothing but an objective."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import mannwhitneyu, rankdata
from threadpoolctl import threadpool_limits

from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.epoch import new_island, run_epoch
from hbmo.operators.crew import Crew
from hbmo.rivals.cmaes import CmaEs
from hbmo.rivals.de import DifferentialEvolution
from hbmo.rivals.lshade import LShade
from support.balanced_fleets import OPTIMA, BalancedFleet
from support.landscapes import FUNCTIONS, Landscape
from support.tables import print_table

ALGORITHMS = {"hbmo": Hbmo(), "de": DifferentialEvolution(), "cmaes": CmaEs()}
SEEDS = range(1000, 1005)
EVALUATIONS_PER_VARIABLE = 500
SOLVED = 1e-8
SOLVED_GAP = 2e-5


def error_of(algorithm, function, variables, seed):
    """Each seed has its own shift and rotation. All errors that count as solved are equal."""
    evaluations = EVALUATIONS_PER_VARIABLE * variables
    problem, budget = Landscape(function, variables, seed), Budget(evaluations, target=SOLVED)
    with threadpool_limits(1):
        island, _ = run_epoch(problem, algorithm, budget, new_island(seed, 0, 0, evaluations))
    return max(island.ledger.objective, SOLVED)


def without(*names):
    return Hbmo(nursing=Crew({**Crew().workers, **dict.fromkeys(names)}))


def test_mean_rank_is_no_worse_than_either_rivals():
    ablated = {f"no `{name}`": without(name) for name in ("bfgs", "covariance")}
    algorithms = {f"`{name}`": algorithm for name, algorithm in ALGORITHMS.items()} | ablated
    rows, ranks = [], []
    for variables in (10, 30):
        for function in FUNCTIONS:
            medians = [
                np.median([error_of(algorithm, function, variables, seed) for seed in SEEDS])
                for algorithm in algorithms.values()
            ]
            ranks.append(rankdata(medians[: len(ALGORITHMS)]))
            name = function.__name__.replace("_", " ")
            rows.append([name, variables, *map("{:.2g}".format, medians)])
    ours, *rivals = np.mean(ranks, axis=0)
    rows.append(["mean rank", "", *map("{:.2f}".format, (ours, *rivals)), "", ""])
    print_table(["function", "variables", *algorithms], rows)
    assert ours <= min(rivals)


@cache
def gaps_of(algorithm_class, balancing, form, evaluations):
    """To the optimum of the 40 units. All gaps that count as solved are equal."""
    problem, optimum = BalancedFleet("sinha40", balancing, form), OPTIMA["sinha40"]
    budget, gaps = Budget(evaluations, target=optimum * (1 + SOLVED_GAP)), []
    for seed in range(1000, 1020):
        with threadpool_limits(1):
            island = new_island(seed, 0, 0, evaluations)
            ledger = run_epoch(problem, algorithm_class(), budget, island)[0].ledger
        assert ledger.violation == 0
        gaps.append(max(ledger.objective / optimum - 1, SOLVED_GAP))
    return gaps


@pytest.mark.parametrize("evaluations", [20_000, 150_000])
@pytest.mark.parametrize(
    ("balancing", "form"), [(39, "violation"), (39, "constraints"), (0, "penalty")]
)
def test_forty_units_with_one_balancing_end_lower_than_by_lshade(balancing, form, evaluations):
    ours = gaps_of(Hbmo, balancing, form, evaluations)
    # L-SHADE does not look at single constraints, so two forms share its runs.
    theirs = gaps_of(LShade, balancing, form.replace("constraints", "violation"), evaluations)
    p = mannwhitneyu(ours, theirs, alternative="less").pvalue
    cells = [f"{np.median(gaps):.4%}, {max(gaps):.4%}" for gaps in (ours, theirs)]
    print_table(
        ["balancing unit", "its limits", "evaluations", "`hbmo`", "`lshade`", "p"],
        [[balancing + 1, form, f"{evaluations:,}", *cells, f"{p:.1g}"]],
    )
    assert p < 0.05
