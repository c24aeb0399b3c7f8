"""Time to a feasible answer within 0.1% of the reference, on one core. Run with `-s`.

HBMO is not tuned. pygmo's algorithms are, on the very case but with other seeds. All start
from the same guesses, and the clock leaves out reading the network and compiling.
"""

import os
import subprocess
import sys
import time
from functools import cache, partial
from math import inf
from statistics import median
from typing import NamedTuple

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.epoch import new_island, run_epoch
from support.lightsim_opf import LightsimOpf
from support.pygmo_searches import SEARCHES, Race
from support.searches import GOALS, config_of, reference_of

GAP = 1e-3
LEAST_RATIOS = {"ieee30_valve_zones": 2, "pglib_opf_case57_ieee": 1}
TUNING_SEEDS = range(5)
SEEDS = range(2000, 2015)
MOST_EVALUATIONS = 5_000


class Finish(NamedTuple):
    seconds: float
    evaluations: float
    genes: np.ndarray | None


@cache
def case_of(name):
    return config_of(name).problem.load()


@cache
def opf_of(name):
    return LightsimOpf(case_of(name).model, case_of(name).problem.space)


def target_of(name):
    return reference_of(name) * (1 + GAP)


def hbmo_finish(name, seed):
    problem, target = case_of(name).problem, target_of(name)
    budget, began = Budget(MOST_EVALUATIONS, target=target), time.process_time()
    island = new_island(seed, 0, 0, GOALS[name].evaluations)
    ledger = run_epoch(problem, Hbmo(), budget, island)[0].ledger
    if ledger.violation > 0 or ledger.objective > target:
        return Finish(inf, inf, None)
    return Finish(time.process_time() - began, ledger.evaluations, ledger.genes)


def pygmo_finish(name, search, settings, seed, most_evaluations=MOST_EVALUATIONS):
    race = Race(case_of(name).problem, opf_of(name), target_of(name), most_evaluations, seed)
    began = time.process_time()
    race.run(search, **settings)
    if race.answer is None:
        return Finish(inf, inf, None)
    return Finish(time.process_time() - began, race.evaluations, race.answer)


def tuned(name, search, choices):
    """The settings with the fewest evaluations in the median. Hopeless runs are cut short."""
    best, fewest = choices[0], MOST_EVALUATIONS
    for settings in choices:
        counts = []
        for seed in TUNING_SEEDS:
            counts.append(pygmo_finish(name, search, settings, seed, fewest).evaluations)
            if counts.count(inf) > len(TUNING_SEEDS) / 2:
                break
        if median(counts) < fewest:
            best, fewest = settings, median(counts)
    return best


@pytest.mark.parametrize("name", LEAST_RATIOS)
def test_both_sides_solve_the_same_problem(name):
    problem, opf = case_of(name).problem, opf_of(name)
    raw = problem.space.lower + problem.space.span * np.random.default_rng(0).uniform(
        0.2, 0.8, (50, len(problem.space))
    )
    genes = problem.repair(problem.space.snap(raw))
    assert np.allclose([opf.repair(row) for row in raw.tolist()], genes, rtol=1e-12, atol=0)
    ours = problem.evaluate(genes)
    for row, objective, violation in zip(genes, ours.objective, ours.violation, strict=True):
        cost, quantities = opf.solve(row.tolist())
        assert cost == pytest.approx(objective, rel=1e-8)
        assert opf.violation(quantities) == pytest.approx(violation, abs=1e-7)


@pytest.mark.parametrize("name", LEAST_RATIOS)
def test_hbmo_reaches_the_gap_sooner_than_pygmo(name):
    entrants = {"hbmo": partial(hbmo_finish, name)}
    with threadpool_limits(1):
        for label, (search, choices) in SEARCHES.items():
            settings = tuned(name, search, choices)
            words = ", ".join(f"{key} {value:g}" for key, value in settings.items())
            entrants[f"pygmo {label} ({words})"] = partial(pygmo_finish, name, search, settings)
        # Loads whatever kernels a search calls on.
        hbmo_finish(name, TUNING_SEEDS[0])
        # In turns, so that all meet the same load.
        rounds = [[finish(seed) for finish in entrants.values()] for seed in SEEDS]
    finishes = dict(zip(entrants, zip(*rounds, strict=True), strict=True))
    seconds = {label: median(run.seconds for run in runs) for label, runs in finishes.items()}

    print(f"\n\n| {name} | reached | evaluations | ms | times HBMO's |\n{'| --- ' * 5}|")
    case = case_of(name)
    for label in sorted(seconds, key=seconds.get):
        answers = [run.genes for run in finishes[label] if run.genes is not None]
        evaluations = median(run.evaluations for run in finishes[label])
        figures = f"{evaluations:,} | {1e3 * seconds[label]:.1f} | "
        figures += f"{seconds[label] / seconds['hbmo']:.1f}"
        if evaluations == inf:
            figures = f"over {MOST_EVALUATIONS:,} | - | -"
        print(f"| {label} | {len(answers)} of {len(SEEDS)} | {figures} |")
        for genes in answers:
            verdict = case.verify(case.decode(genes))
            assert not verdict.violations, label
            assert verdict.objective <= target_of(name) * (1 + 1e-8), label
    ours = seconds.pop("hbmo")
    assert min(seconds.values()) / ours > LEAST_RATIOS[name]


def test_compiling_is_paid_for_once(tmp_path):
    def first_run_seconds():
        paths = os.pathsep.join(sys.path)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": paths}
        return float(subprocess.check_output([sys.executable, __file__], env=environment))

    compiling, loading = first_run_seconds(), first_run_seconds()
    print(f"\nA first search takes {compiling:.1f} s to compile, or {loading:.1f} s from the cache")
    assert loading < compiling / 2


if __name__ == "__main__":
    case_of("ieee30_valve_zones")
    started = time.process_time()
    hbmo_finish("ieee30_valve_zones", 0)
    print(time.process_time() - started)
