import csv
from dataclasses import replace

import numpy as np
import pytest

from hbmo.archipelago import Archipelago, new_run
from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.front import Front
from hbmo.migration import Islands
from hbmo_experiments.jobs.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from hbmo_problems.reconfiguration.model import OBJECTIVES
from hbmo_problems.reconfiguration.search import ReconfigurationProblem
from hbmo_problems.reconfiguration.search.bounds import with_derived_bounds
from support.commands import UNTRACKED, result_of
from support.made_feeders import REFERENCE, builtin_case, searched

FUZZY = "baran33_fuzzy"


@pytest.fixture(scope="module")
def front():
    return searched(builtin_case(FUZZY), 15_000).front


def test_search_meets_the_whole_pareto_front(front):
    case = builtin_case(FUZZY)
    met = sorted(case.decode(genes)["open"] for genes in front.genes)
    assert met == sorted(point["open"] for point in REFERENCE[FUZZY]["pareto"])


def test_one_objective_keeps_no_front():
    assert searched(builtin_case("baran33"), 50).front is None


def test_front_of_islands_is_the_same_in_any_order_and_through_checkpoints(tmp_path):
    budget, islands = Budget(1500), Islands(3, interval=1)

    def gathered(pick, reload):
        state = new_run(0, 0, 3, 1500)
        while not (run := Archipelago(state, islands, budget, 0, 0)).stop_reason:
            epoch = list(run.epochs())[pick]
            run.take_back(epoch.place, epoch.run(builtin_case(FUZZY).problem, Hbmo(), 0))
            if reload:
                save_checkpoint(tmp_path, Checkpoint("job", 0, budget, state, []))
                state = load_checkpoint(tmp_path, "job", 0, print).state
        return run.front.genes.tolist(), run.front.criteria.tolist()

    assert gathered(0, reload=False) == gathered(-1, reload=True)


def test_job_writes_the_front_of_all_its_runs(tmp_path, hbmo_here):
    keys = f"problem=reconfiguration/{FUZZY}", "algorithm=random", "budget.evaluations=60"
    output = hbmo_here("run", *keys, "runs=2", "output=job", "plots=true", UNTRACKED, cwd=tmp_path)
    with (tmp_path / "job/tradeoffs.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert f"{len(rows)} non-dominated configurations, {len(rows)} of them" in output.stdout
    values = np.array([[float(row[name]) for name in OBJECTIVES] for row in rows])
    assert (values[:, None] <= values).all(axis=2).sum() == len(rows)
    best = min(run["objective"] for run in result_of(tmp_path / "job")["runs"])
    (marked,) = (row for row in rows if row["max_min"])
    assert float(marked["satisfaction"]) == pytest.approx(1 - best)
    assert (tmp_path / "job/tradeoffs.png").stat().st_size


def test_table_marks_what_dominates_the_answer_and_what_the_verifier_refutes(front):
    case = builtin_case(FUZZY)
    rows = [front.criteria[:, 0].argmin(), front.criteria[:, 0].argmax()]
    criteria = front.criteria[rows] + [[0, 0, 0, 0], [0.01, 0, 0, 0]]
    table = case.tabulate_tradeoffs(
        Front(front.genes[rows], criteria), {"open": [7, 10, 14, 32, 37]}
    )
    assert [row[-2:] for row in table.rows] == [["better", "yes"], [None, "no"]]


def test_derived_bounds_are_the_payoff_table_and_their_power_flows_are_counted(monkeypatch):
    model, counted, measure = builtin_case(FUZZY).model, [], ReconfigurationProblem.measure
    monkeypatch.setattr(
        ReconfigurationProblem, "measure", lambda *it: counted.append(len(it[1])) or measure(*it)
    )
    derived = with_derived_bounds(replace(model, memberships={"switch_operations": (0, 4)}))
    for name, bounds in (model.memberships | {"switch_operations": (0, 4)}).items():
        assert derived.memberships[name] == pytest.approx(bounds, rel=1e-6)
    assert derived.derivation.power_flows == sum(counted)
