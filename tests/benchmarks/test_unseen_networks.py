"""The default algorithm beside PYPOWER's interior-point solver. Run with `-s` for the tables.

Each variant's factor or angle was found by bisection, and is within 6% of one that the solver
cannot solve, but for those of case145, the repriced case_ACTIVSg200 and case5_pjm's load.
"""

from statistics import median

import numpy as np
import pytest

from hbmo.budget import Budget
from hbmo_experiments.jobs.verification import verified_result
from hbmo_problems.case import Case
from hbmo_problems.opf.inputs.network import model_of_network
from hbmo_problems.opf.settings import PARTS
from support.interior_point import interior_point
from support.searches import GOALS, Search, config_of, finished_run, perform, reference_of
from support.stressed_networks import congested, published, repriced, small_angles, wider_voltages

SEEDS = range(1000, 1005)
EVALUATIONS, GAP = 50_000, 1e-4
PGLIB = "pglib_opf_case"
# The factor on the load, and the limit on angles in degrees.
EDGES = {
    "case39": (1.565, 6.774),
    "case60nordic": (1.565, 7.144),
    "case89pegase": (1.178, 10.929),
    "case_ACTIVSg200": (1.661, 4.67),
    f"{PGLIB}5_pjm": (2.561, 1.305),
    f"{PGLIB}14_ieee": (1.817, 8.379),
    f"{PGLIB}24_ieee_rts": (1.9, 7.144),
    f"{PGLIB}30_as": (1.929, 3.395),
    f"{PGLIB}57_ieee": (1.161, 4.925),
    f"{PGLIB}118_ieee": (1.431, 10.363),
}
NETWORKS = [
    *((name,) for name in ("case39", "case57", "case89pegase", "case118", "case_ACTIVSg200")),
    *((name, (congested, factor)) for name, (factor, _) in EDGES.items()),
    *((name, (small_angles, degrees)) for name, (_, degrees) in EDGES.items()),
    ("case60nordic", (repriced, 1), (congested, 1.565)),
    ("case89pegase", (repriced, 1), (congested, 1.178)),
    ("case_ACTIVSg200", (repriced, 1), (congested, 1.6)),
    # As published, neither solver finds a feasible point of it.
    ("case145", (wider_voltages, 0.06), (small_angles, 60)),
]
SMOOTH = "5_pjm 14_ieee 24_ieee_rts 30_as 30_ieee 57_ieee 118_ieee 300_ieee"


def show(columns, rows):
    print()
    for row in (columns, ["---"] * len(columns), *rows):
        print(f"| {' | '.join(row)} |")


def searched(network, reference):
    """Each seed's gap and evaluations. A run stops at the goal, which more could only better."""
    case = Case(PARTS, model_of_network(network, "variant")[0], "")
    config = config_of("ieee30_smooth")
    budget = Budget(EVALUATIONS, target=reference * (1 + GAP))
    for seed in SEEDS:
        run = finished_run(case.problem, config, budget, seed)
        result = verified_result(case, 0, run.ledger, run.stop_reason)
        gap = result.objective / reference - 1 if result.feasible and result.verified else np.inf
        yield gap, run.ledger.evaluations


def test_other_networks_end_feasible_and_near_the_interior_point_optimum():
    rows, medians, worst = [], [], []
    for name, *changes in NETWORKS:
        network = published(name)
        for change, value in changes:
            network = change(network, value)
        reference, _ = interior_point(network)
        assert reference, f"the interior-point solver fails on {name} {changes}"
        gaps, evaluations = zip(*searched(network, reference), strict=True)
        medians.append(median(gaps))
        worst.append(max(gaps))
        variant = ", ".join(f"{change.__name__} {value}" for change, value in changes)
        reached = f"{sum(gap <= GAP for gap in gaps)} of {len(gaps)}"
        spent = f"{median(evaluations):,}", f"{max(evaluations):,}"
        rows.append([name, variant or "published", f"{reference:,.2f}", reached, *spent])
    columns = "network", "variant", "interior point, $/h", f"verified within {GAP:.2%}"
    show([*columns, "median evaluations", "most"], rows)
    assert max(worst) < np.inf
    assert max(medians) <= GAP


def test_time_to_the_optimum_beside_the_interior_point_solver():
    rows = []
    for name in (PGLIB + size for size in SMOOTH.split()):
        perform(Search(name, 0, evaluations=200, verified=False))
        runs = [perform(Search(name, seed, stop_at_goal=True, verified=False)) for seed in SEEDS]
        cost, seconds = min((interior_point(published(name)) for _ in range(2)), key=lambda x: x[1])
        assert cost == pytest.approx(reference_of(name), rel=1e-5)
        assert median(run.gap for run in runs) <= GOALS[name].gap
        ours = median(run.seconds for run in runs)
        rows.append([name, f"{1e3 * ours:,.0f}", f"{1e3 * seconds:,.0f}", f"{seconds / ours:.1f}"])
    show(["network", "hbmo to 0.001%, ms", "PYPOWER, ms", "ratio"], rows)
