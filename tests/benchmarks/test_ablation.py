"""What each part of the default algorithm contributes, and whether islands help."""

import math
from statistics import median

from hbmo.operators.crew import Crew
from support.searches import FRESH_SEEDS, GOALS, Search, perform_all
from support.tables import percent, print_table, short_name

CASES = [
    "ieee30_valve_zones",
    "pglib_opf_case118_ieee",
    "cascade4_zones_valve",
    "park14",
    "zhang118",
    "ieee34",
]
MOST_EVALUATIONS = 50_000
SEEDS = FRESH_SEEDS[:5]
WORKERS = sorted(Crew().workers)


def without(*workers):
    return tuple(f"algorithm.nursing.workers.{name}=null" for name in workers)


VARIANTS = {
    "all of it": (),
    **{f"no `{name}`": without(name) for name in WORKERS},
    "no worker": without(*WORKERS),
    "next to no colony (2 bees)": ("algorithm.size=2", "algorithm.replacement.largest=2"),
    "no guesses": ("algorithm.use_guess=false",),
    "4 islands in a ring": ("islands.count=4",),
    "4 islands apart": ("islands.count=4", "islands.topology=none"),
}


def cell(runs):
    """How many reached the goal, with the median evaluations to it, or else the median gap."""
    needed = median(run.evaluations if run.evaluations_to_goal else math.inf for run in runs)
    reached = sum(run.evaluations_to_goal is not None for run in runs)
    if needed < math.inf:
        return f"{reached}: {needed:,.0f}"
    return f"{reached}: *{percent(median(run.gap for run in runs))}*"


def test_whole_algorithm_reaches_more_goals_than_the_colony_alone():
    rows, reached = [], {}
    for name, overrides in VARIANTS.items():
        runs = [
            perform_all(
                Search(case, seed, overrides, min(GOALS[case].evaluations, MOST_EVALUATIONS), True)
                for seed in SEEDS
            )
            for case in CASES
        ]
        assert all(run.verified for of_case in runs for run in of_case)
        reached[name] = sum(bool(run.evaluations_to_goal) for of_case in runs for run in of_case)
        rows.append([name, *map(cell, runs)])
    print_table(["variant", *map(short_name, CASES)], rows)
    assert reached["all of it"] > reached["no worker"]
