"""What every algorithm owes every problem. Each is tested by having a file in `conf/`."""

import pickle
from functools import cache
from math import ceil

import numpy as np

from hbmo.bees import merit
from hbmo.budget import Budget
from hbmo.epoch import new_island, run_epoch
from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.config.composition import compose_tree
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.typed import build

CATALOGUE = Catalogue()
PROBLEMS = [name for name in CATALOGUE.options("problem") if "/" in name and "custom" not in name]
ALGORITHMS = [name for name in CATALOGUE.options("algorithm") if name != "python"]
EVALUATIONS = 401


@cache
def case_of(name):
    return build(JobConfig, compose_tree(CATALOGUE, {"problem": name})).problem.load()


@cache
def algorithm_of(name, **changes):
    tree = compose_tree(CATALOGUE, {"algorithm": name})
    # A colony of hundreds would spend the whole budget before it bred.
    if tree["algorithm"].get("size", 0) > 100:
        changes |= {"size": 50, "flight.spermatheca": 40}
    values = {"algorithm": name} | {f"algorithm.{key}": value for key, value in changes.items()}
    return build(JobConfig, compose_tree(CATALOGUE, values)).algorithm


def search(problem, algorithm, seed):
    """The island and its curve, and every row that the problem was asked about."""
    problem, batches = pickle.loads(pickle.dumps(problem)), []
    depth = 0

    def watched(evaluate):
        def watcher(genes):
            nonlocal depth
            if not depth:
                batches.append(genes.copy())
            depth += 1
            result = evaluate(genes)
            depth -= 1
            return result

        return watcher

    for method in ("evaluate", "evaluate_in_detail"):
        if hasattr(problem, method):
            object.__setattr__(problem, method, watched(getattr(problem, method)))
    island = new_island(seed, 0, 0, EVALUATIONS)
    island, curve = run_epoch(problem, algorithm, Budget(evaluations=EVALUATIONS), island)
    return island, curve, np.concatenate(batches)


def check_contract(problem, algorithm):
    space = problem.space
    island, curve, rows = search(problem, algorithm, seed=1)
    ledger = island.ledger
    assert len(rows) + ceil(ledger.charged) == ledger.evaluations == EVALUATIONS
    assert ((rows >= space.lower) & (rows <= space.upper)).all()
    assert space.on_steps(ledger.genes[None]).all()
    merits = [merit(objective, violation) for _, objective, violation in curve]
    assert merits == sorted(set(merits), reverse=True)
    again = problem.evaluate(ledger.genes[None].copy())
    assert merits[-1] == merit(again.objective[0], again.violation[0])
    assert all(array.dtype != object for array in (island.state or {}).values())
    assert np.array_equal(rows, search(problem, algorithm, seed=1)[2])
    return ledger
