"""The default algorithm beside two rivals, on functions that offer nothing but an objective."""

import numpy as np
from scipy.stats import rankdata
from threadpoolctl import threadpool_limits

from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.epoch import new_island, run_epoch
from hbmo.operators.crew import Crew
from hbmo.rivals.cmaes import CmaEs
from hbmo.rivals.de import DifferentialEvolution
from support.landscapes import FUNCTIONS, Landscape
from support.tables import print_table

ALGORITHMS = {"hbmo": Hbmo(), "de": DifferentialEvolution(), "cmaes": CmaEs()}
SEEDS = range(1000, 1005)
EVALUATIONS_PER_VARIABLE = 500
SOLVED = 1e-8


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
