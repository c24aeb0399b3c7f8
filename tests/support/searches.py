"""Verified searches on the cases that have reference values, without Ray or a result folder.

As a program it prints single runs, for work on an algorithm.
"""

import argparse
import hashlib
import json
import math
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass, replace
from functools import cache
from multiprocessing import get_context
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from hbmo.archipelago import Archipelago, new_run
from hbmo.budget import Budget
from hbmo.compiling import load_kernels
from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.config.composition import compose_tree
from hbmo_experiments.config.overrides import single_values
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.typed import build
from hbmo_experiments.jobs.verification import verified_result
from hbmo_experiments.machine import search_versions
from support.reference_data import PROJECT, reference_path, reference_values

CATALOGUE = Catalogue()
SAVED = PROJECT / "outputs/searches"
# Reference values are rounded, some to six decimals.
OPTIMUM = 2e-6
FRESH_SEEDS = range(1000, 1020)
RIVALS = ("de", "lshade", "cmaes", "ga", "pso", "slsqp", "sa", "ep", "aco", "gwo", "random")
VARIANTS = ("eskandari", "eskandari_improved", "hejrati", "tavakoli", "tavakoli_improved", "niknam")
OTHER_ALGORITHMS = RIVALS + VARIANTS


class Goal(NamedTuple):
    problem: str
    evaluations: int
    gap: float


def _goals(problem, names, evaluations, gap):
    return dict.fromkeys(names.split(), Goal(problem, evaluations, gap))


def _pglib(names, evaluations, gap):
    return _goals("opf", " ".join(f"pglib_opf_case{n}" for n in names.split()), evaluations, gap)


GOALS = (
    _goals("opf", "ieee30_smooth ieee30_valve ieee30_zones ieee30_valve_zones", 5_000, 1e-5)
    | _goals("opf", "ieee30_valve_zones_unrated case30", 5_000, 1e-5)
    | _goals("opf", "case30_unrated", 10_000, 1e-5)
    | _goals("opf", "ieee30_n1", 20_000, 1e-5)
    | _pglib("5_pjm 14_ieee 24_ieee_rts 30_as 30_ieee 57_ieee 118_ieee", 5_000, 1e-5)
    | _pglib("300_ieee", 20_000, 1e-5)
    | _pglib("500_goc", 50_000, 1e-5)
    | _pglib("1354_pegase", 100_000, 2e-4)
    | _goals("hydrothermal", "cascade4 cascade4_strict cascade4_paper", 200_000, 1e-5)
    | _goals("hydrothermal", "cascade4_zones", 500_000, 1e-4)
    | _goals("hydrothermal", "cascade4_zones_valve", 500_000, 5e-4)
    | _goals("expansion", "park6 park6_paper park14", 21_000, 1e-9)
    | _goals("expansion", "park24", 100_000, 1e-3)
    | _goals("reconfiguration", "baran33 baran33_fuzzy", 2_000, OPTIMUM)
    | _goals("reconfiguration", "das70 das70_fuzzy zhang118 mantovani136", 50_000, OPTIMUM)
    | _goals("estimation", "ieee34 rural85", 3_000, 1e-3)
)


@dataclass(frozen=True)
class Search:
    case: str
    seed: int
    overrides: tuple[str, ...] = ()
    evaluations: int | None = None
    """None is the goal's."""
    stop_at_goal: bool = False
    verified: bool = True


@dataclass(frozen=True)
class Found:
    gap: float
    """To the reference, and infinite for an infeasible answer."""
    evaluations_to_goal: int | None
    evaluations: int
    """In all, on all islands."""
    seconds: float
    peak_megabytes: float
    """Of the process so far."""
    verified: bool | None
    solution: dict | None


def screening(case, algorithm):
    """The longer the runs, the fewer."""
    evaluations = GOALS[case].evaluations
    seeds = FRESH_SEEDS[: 5 if evaluations <= 5_000 else 2 if evaluations <= 50_000 else 1]
    return [Search(case, seed, (f"algorithm={algorithm}",)) for seed in seeds]


@cache
def reference_of(case):
    values = reference_values(GOALS[case].problem)
    return values.get(case, values.get(f"{case}.m"))["objective"]


@cache
def composed(*keys):
    return build(JobConfig, compose_tree(CATALOGUE, single_values(keys)))


def config_of(case, overrides=()):
    problem = [f"problem={GOALS[case].problem}/{case}"]
    if case.startswith("pglib"):
        problem = ["problem=opf/custom", f"problem.path={reference_path(f'public/pglib/{case}.m')}"]
    return composed(*problem, *overrides)


@cache
def loaded(settings):
    case = settings.load()
    case.load_kernels()
    load_kernels()
    return case


def finished_run(problem, config, budget, seed):
    """Run 0 of this seed, exactly as `hbmo run` makes it."""
    state = new_run(seed, 0, config.islands.count, budget.evaluations)
    islands = config.islands.fitted_to(problem, config.algorithms)
    run = Archipelago(state, islands, budget, seed, 0)
    with threadpool_limits(1):
        while run.stop_reason is None:
            for epoch in list(run.epochs()):
                algorithm = config.algorithms[epoch.place % len(config.algorithms)]
                run.take_back(epoch.place, epoch.run(problem, algorithm))
    return run


def perform(search):
    goal, reference = GOALS[search.case], reference_of(search.case)
    config, target = config_of(search.case, search.overrides), reference * (1 + goal.gap)
    case = loaded(config.problem)
    budget = Budget(search.evaluations or goal.evaluations)
    if search.stop_at_goal:
        budget = replace(budget, target=target)
    began = time.process_time()
    run = finished_run(case.problem, config, budget, search.seed)
    seconds, ledger = time.process_time() - began, run.ledger
    result = verified_result(case, 0, ledger, run.stop_reason) if search.verified else None
    feasible = result.feasible if result else ledger.violation == 0
    reached = (p.evaluations for p in run.state.curve if p.violation == 0 and p.objective <= target)
    return Found(
        gap=ledger.objective / reference - 1 if feasible else math.inf,
        evaluations_to_goal=next(reached, None),
        evaluations=ledger.evaluations,
        seconds=seconds,
        peak_megabytes=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        verified=result and result.verified,
        solution=result and result.solution,
    )


def _saved_or_performed(search):
    """Tables share runs, and one that was cut short goes on. Any change of code starts afresh."""
    key = repr((search, config_of(search.case, search.overrides), search_versions()))
    path = SAVED / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.json"
    if not path.exists():
        SAVED.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(asdict(perform(search))))
        draft.replace(path)
    return Found(**json.loads(path.read_text()))


@cache
def _pool():
    return ProcessPoolExecutor(mp_context=get_context("spawn"))


def perform_all(searches):
    """On all cores."""
    return list(_pool().map(_saved_or_performed, searches))


def _main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="+", metavar="CASE|KEY=VALUE")
    parser.add_argument("--seeds", default="0-9", metavar="FIRST-LAST")
    parser.add_argument("--evaluations", type=int)
    parser.add_argument("--stop", action="store_true", help="end a run at its goal")
    options = parser.parse_intermixed_args()
    overrides = tuple(word for word in options.words if "=" in word)
    ends = [int(end) for end in options.seeds.split("-")]
    for case in (word for word in options.words if "=" not in word):
        for seed in range(ends[0], ends[-1] + 1):
            search = Search(case, seed, overrides, options.evaluations, options.stop, False)
            found = perform(search)
            goal = found.evaluations_to_goal or "missed"
            print(f"{case} seed {seed}: gap {found.gap:.5%}, goal {goal}, {found.seconds:.2f} s")


if __name__ == "__main__":
    _main()
