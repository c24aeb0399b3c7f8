"""How near the default algorithm comes to the reference, on seeds that it was not tuned on."""

import math
from statistics import median

from support.searches import FRESH_SEEDS, GOALS, Search, perform_all
from support.tables import percent, print_table, short_name

MOST_MEGABYTES = 1000


def seeds_and_successes_needed(case):
    if "1354" in case:
        return FRESH_SEEDS[:3], 3
    return FRESH_SEEDS, 20 if case.startswith("baran33") else 18


def test_default_algorithm_reaches_its_goals():
    rows, missed = [], []
    for case, goal in GOALS.items():
        seeds, needed = seeds_and_successes_needed(case)
        runs = perform_all(Search(case, seed) for seed in seeds)
        assert all(run.verified and run.gap < math.inf for run in runs), case
        assert max(run.peak_megabytes for run in runs) < MOST_MEGABYTES, case
        gaps = [run.gap for run in runs]
        successes = sum(gap <= goal.gap for gap in gaps)
        to_goal = median(run.evaluations_to_goal or math.inf for run in runs)
        rows.append(
            [
                short_name(case),
                f"{goal.evaluations:,}",
                percent(goal.gap) if goal.gap > 5e-6 else "the best",
                f"{successes} of {len(runs)}",
                percent(median(gaps)),
                percent(max(gaps)),
                f"{to_goal:,.0f}",
                f"{median(run.seconds for run in runs):.2g}",
            ]
        )
        if successes < needed:
            missed.append(case)
        if (best := min(runs, key=lambda run: run.gap)).gap < -5e-6:
            print(f"\n{case}: {-100 * best.gap:.5f}% below the reference: {best.solution}")
    columns = ["case", "evaluations", "goal (%)", "reached", "median gap (%)", "worst gap (%)"]
    print_table([*columns, "median evaluations to the goal", "seconds a run"], rows)
    assert not missed
