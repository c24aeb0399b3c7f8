"""Time to 0.01% of the published cost beside Ipopt, and what an iteration costs. One core each."""

import time
from statistics import geometric_mean, median

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from hbmo.interior_point import InteriorPoint, Task, objective_weight
from hbmo.interior_point.newton import NewtonSystem
from support.changed_networks import with_most_loaded_lost
from support.ipopt import Ipopt
from support.pglib_library import GOAL, PUBLISHED, case_of, default_run

NETWORKS = "300_ieee 1354_pegase 2000_goc 2383wp_k 3012wp_k 9241_pegase 10000_goc"


def test_three_times_sooner_than_ipopt():
    ratios = []
    print("\nnetwork, hbmo's seconds, Ipopt's to the goal, Ipopt's to its end, ratio")
    for name in NETWORKS.split():
        case, goal = case_of(name), PUBLISHED[name] * (1 + GOAL)
        runs = [default_run(case, seed, target=goal) for seed in range(3)]
        assert all(run.stop_reason == "target" for run, _ in runs)
        ours = median(seconds for _, seconds in runs)
        ipopt = Ipopt(case.model)
        with threadpool_limits(1):
            theirs = ipopt.solve()
        ratios.append(theirs.seconds_to(goal) / ours)
        figures = ours, theirs.seconds_to(goal), theirs.seconds, ratios[-1]
        print(name, *(f"{figure:.3g}" for figure in figures), sep=", ", flush=True)
    print(f"geometric mean {geometric_mean(ratios):.2f}")
    assert geometric_mean(ratios) >= 3
    assert min(ratios) >= 0.5


def least_seconds(call, repeats):
    def once():
        began = time.process_time()
        call()
        return time.process_time() - began

    return min(once() for _ in range(repeats))


@pytest.mark.parametrize(
    ("name", "outages"),
    [
        *((name, 0) for name in ("30_ieee", "118_ieee", "300_ieee", "2000_goc", "2742_goc")),
        *(("1354_pegase", outages) for outages in (0, 1, 3, 8)),
    ],
)
def test_an_iteration_is_charged_no_less_than_it_costs(name, outages):
    case = case_of(name)
    genes = default_run(case, target=PUBLISHED[name] * (1 + GOAL))[0].ledger.genes
    if outages:
        case = with_most_loaded_lost(case, case.decode(genes), 20)
    case.load_kernels()
    program, none = case.problem.sparse_model.program(range(outages)), np.empty(0, np.int64)
    structure = program.structure
    task = Task(structure.lower, structure.upper, 100.0, objective_weight(program, none), none)
    solver = InteriorPoint(program, NewtonSystem(structure), task)
    solver.cold(program.start(None), 0.1)
    batch = np.tile(genes, (32, 1))
    evaluation = least_seconds(lambda: case.problem.evaluate(batch), 3) / len(batch)
    measured = least_seconds(solver.step, 6) / evaluation
    print(
        f"\n{name}, {outages} outages: costs {measured:.1f}, charged {program.iteration_cost:.1f}"
    )
    assert measured <= program.iteration_cost
