"""The hypervolume of the default algorithm's fronts against NSGA-II's."""

from statistics import median

import pytest
from scipy.stats import mannwhitneyu

from support.fronts import BISWAS, own, searched
from support.searches import FRESH_SEEDS
from support.tables import print_table

# The problem, the seeds, our budget and NSGA-II's.
CONTESTS = {
    "biswas30, cost and emissions": (BISWAS, 20, 20_000, 100_000),
    "biswas30, with loss": (
        (BISWAS[0], "problem.tradeoffs=[cost,emissions,loss]"),
        20,
        20_000,
        20_000,
    ),
    **{f"ZDT{number}": (own("Zdt", number=number), 8, 25_000, 25_000) for number in (1, 2, 3)},
    "DTLZ2": (own("Dtlz2"), 8, 25_000, 25_000),
}


@pytest.mark.parametrize("name", CONTESTS)
def test_the_hypervolume_is_significantly_larger(name):
    problem, count, *budgets = CONTESTS[name]
    seeds, rows, volumes = FRESH_SEEDS[:count], [], []
    for algorithm, budget in zip(("hbmo", "nsga2"), budgets, strict=True):
        runs = [searched(problem, budget, s, f"algorithm={algorithm}").ledger for s in seeds]
        volumes.append([-run.objective for run in runs])
        figures = (f"{pick(volumes[-1]):.6g}" for pick in (min, median, max))
        rows.append([name, algorithm, f"{budget:,}", *figures])
    p_value = mannwhitneyu(*volumes).pvalue
    print_table(["problem", "algorithm", "evaluations", "worst", "median", "best"], rows)
    print(f"Two-sided Mann-Whitney test: p = {p_value:.2g}")
    assert median(volumes[0]) > median(volumes[1])
    assert p_value < 0.01
