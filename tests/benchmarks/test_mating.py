"""What mating and migration add on the hard cases, and what cheap pricing really costs."""

import time
from concurrent.futures import FIRST_COMPLETED, wait
from math import inf
from statistics import median

import numpy as np
import pytest
from scipy.stats import PermutationMethod, mannwhitneyu

from hbmo.archipelago import Archipelago, new_run
from hbmo.budget import Budget
from support.hard_cases import keys_of, one_long_run, pool, run_epoch_of, searched
from support.searches import FRESH_SEEDS, composed, loaded
from support.tables import print_table

SEEDS = FRESH_SEEDS[10:]
# Chosen on seeds 0 to 19, as too small for most runs to reach the best value known.
BUDGETS = {
    "dispatch/sinha40": 20_000,
    "dispatch/day5": 20_000,
    "dispatch/day10": 80_000,
    "reconfiguration/ramirez415": 8_000,
    "district4150": 20_000,
}
AFRESH = "algorithm.nursing.workers.annealing.afresh"
VARIANTS = {
    "colony": (),
    "restarts": ("algorithm.breeding.crossings=0", f"{AFRESH}=1"),
    "reheats": ("algorithm.breeding.crossings=0", f"{AFRESH}=0"),
    "4 islands": ("islands.count=4",),
    "4 apart": ("islands.count=4", "islands.topology=none"),
}


def over_seeds(search, keys, evaluations):
    tasks = [pool().submit(search, keys, seed, evaluations) for seed in SEEDS]
    return [task.result() for task in tasks]


def p_of_lower(ours, theirs):
    """One-sided, and exact with ties."""
    rounded = np.round([ours, theirs], 4)
    exact = PermutationMethod(n_resamples=inf, batch=20_000)
    return mannwhitneyu(*rounded, alternative="less", method=exact).pvalue


def test_mating_and_migration_pay():
    rows, mating, migration = [], 0, 0
    for name, evaluations in BUDGETS.items():
        keys, found = keys_of(name), {}
        for variant, more in VARIANTS.items():
            found[variant] = over_seeds(searched, (*keys, *more), evaluations)
        found["one long run"] = over_seeds(one_long_run, keys, evaluations)
        alone = min(found["restarts"], found["reheats"], found["one long run"], key=median)
        p_values = [
            p_of_lower(found["colony"], alone),
            p_of_lower(found["4 islands"], found["4 apart"]),
            p_of_lower(found["colony"], found["4 islands"]),
        ]
        mating, migration = mating + (p_values[0] < 0.01), migration + (p_values[1] < 0.01)
        medians = [f"{median(values):.4f}" for values in found.values()]
        rows.append([name, evaluations, *medians, *(f"{p:.2g}" for p in p_values)])
        print(rows[-1], flush=True)
    tests = ["p: colony < alone", "p: islands < apart", "p: colony < islands"]
    print_table(["case", "budget", *found, *tests], rows)
    assert min(mating, migration) >= 3


def seconds_to(target, keys, seed, evaluations):
    """By the clock, with the epochs in a pool of processes. Infinite if it is not reached."""
    config, budget = composed(*keys), Budget(4 * evaluations, target=target)
    islands = config.islands.fitted_to(loaded(config.problem).problem, config.algorithms)
    run = Archipelago(new_run(seed, 0, islands.count, evaluations), islands, budget, seed, 0)
    out, began = {}, time.perf_counter()
    while run.stop_reason is None:
        out |= {pool().submit(run_epoch_of, keys, epoch): epoch.place for epoch in run.epochs()}
        for task in wait(out, return_when=FIRST_COMPLETED).done:
            run.take_back(out.pop(task), task.result())
    seconds = time.perf_counter() - began
    wait(out)
    return seconds if run.stop_reason == "target" else inf


def sooner_on_two_cores(name):
    keys, evaluations = keys_of(name), BUDGETS[name]
    target = median(over_seeds(searched, keys, evaluations))
    alone, together = (
        median(seconds_to(target, (*keys, *more), seed, evaluations) for seed in SEEDS)
        for more in ((), VARIANTS["4 islands"])
    )
    print(f"\n{name}: {alone:.2f} s and {together:.2f} s, {alone / together:.2f} times sooner")
    return alone / together


@pytest.mark.xfail(reason="it holds on the two days' schedules alone", raises=AssertionError)
def test_islands_on_two_cores_reach_one_colonys_median_sooner():
    assert sum(sooner_on_two_cores(name) >= 1.6 for name in BUDGETS) >= 3


@pytest.mark.parametrize("name", ["dispatch/gaing15", "reconfiguration/su84", *BUDGETS])
def test_pricing_is_charged_no_less_than_it_costs(name):
    problem, rng = loaded(composed(*keys_of(name)).problem).problem, np.random.default_rng(0)
    moves, ratios = problem.neighbourhood, []
    allowance = 4 * moves.walk_cost
    for _ in range(5):
        began = time.process_time()
        walks = [moves.anneal(genes, 1.0, allowance, rng) for genes in problem.guess(2, rng)]
        walks.append(moves.cross(walks[0].genes, walks[1].genes, allowance, rng))
        pricing, batch = time.process_time() - began, np.tile(walks[0].genes, (32, 1))
        began = time.process_time()
        problem.evaluate(batch)
        evaluation = (time.process_time() - began) / len(batch)
        ratios.append(pricing / evaluation / sum(walk.cost for walk in walks))
    print(f"\n{name}: pricing costs {median(ratios):.2f} of what it is charged")
    assert median(ratios) <= 1
