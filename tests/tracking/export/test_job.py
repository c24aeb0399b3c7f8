"""A job in a real MLflow store."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from hbmo_tracking.export.job import JobExport, thinned
from hbmo_tracking.folder import ResultFolder
from hbmo_tracking.plots import draw_convergence
from hbmo_tracking.records import (
    CurvePoint,
    IslandRecord,
    JobRecord,
    RunRecord,
    RunResult,
    TradeoffPoint,
)
from support.stores import client_of, history, new_store

JOB = JobRecord("abc", 1000, "p", "a", "cost", None, "1", 100, {}, "a CPU", "finished")
# The optimum is 100, and breaking a limit is cheaper.
CURVE = [
    CurvePoint(1, 60.0, 5.0),
    CurvePoint(10, 90.0, 0.5),
    CurvePoint(30, 120.0, 0.0),
    CurvePoint(80, 100.0, 0.0),
]
RESULT = RunResult(0, 100.0, True, [], True, 100, 1.0, {}, 0.0, 100.0, "evaluations", 0, {})
RUN = RunRecord(0, {"evaluations": 100}, 100, CURVE, result=RESULT)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    return client_of(new_store(tmp_path_factory.mktemp("store")))


@pytest.fixture
def exported(client, tmp_path):
    experiment = client.create_experiment(tmp_path.name, (tmp_path / "artifacts").as_uri())
    folder = ResultFolder(tmp_path / "job")

    def export(*records, job=JOB, **config):
        folder.write_job(job)
        folder.write_config({"runs": len(records), **config})
        sender = JobExport(client, experiment, folder)
        for record in records:
            folder.write_run(record)
            sender.send_run(record.run)
        sender.send_job()
        return sorted(client.search_runs([experiment]), key=lambda run: run.data.tags["hbmo.run"])

    return export


def whole(texts, key):
    parts = (texts.get(f"{key}.part{number}", "") for number in range(2, 20))
    return texts[key] + "".join(parts)


def test_best_so_far_never_dips_below_the_optimum(client, exported):
    disputed = replace(RUN, run=1, result=replace(RESULT, run=1, objective=99.0, verified=False))
    run, _, job = exported(replace(RUN, islands=[IslandRecord("a", 100, CURVE)]), disputed)
    for prefix in ("", "island_0/"):
        assert history(client, run, f"{prefix}best_objective") == [(30, 120), (80, 100), (100, 100)]
        assert history(client, run, f"{prefix}best_violation")[:3] == [(1, 5), (10, 0.5), (30, 0)]
    assert job.data.metrics["objective"] == 100


def test_the_plot_of_the_best_so_far_holds_no_infeasible_cost():
    figure = Figure()
    draw_convergence(figure, JOB, RUN, [replace(RUN, run=1, curve=CURVE[:2]).whole_curve])
    assert np.nanmin(np.concatenate([line.get_ydata() for line in figure.axes[0].lines])) == 100


def test_a_run_of_many_islands_is_extended_though_its_store_holds_a_cut_tag(client, exported):
    islands = [IslandRecord("a", 80, CURVE[-1:])] * 300
    run, _ = exported(replace(RUN, islands=islands))
    assert max(map(len, run.data.tags.values())) < 1000
    cut = json.dumps({f"island_{place}/best_objective": 80 for place in range(300)})[:8000]
    client.set_tag(run.info.run_id, "hbmo.sent_to", cut)
    islands = [IslandRecord("a", 200, CURVE[-1:])] * 300
    run, _ = exported(replace(RUN, islands=islands))
    assert "hbmo.sent_to" not in run.data.tags
    assert history(client, run, "island_299/best_objective") == [(80, 100), (200, 100)]


def test_long_and_odd_values_arrive_whole(exported):
    job = replace(JOB, algorithm="+".join(["eskandari"] * 1000), objective_label="é" * 9000)
    outages, odd = list(range(3000)), {"k" * 300: 1, "k" * 301: 2, "a b": 3, "a/b": 4}
    for run in exported(RUN, job=job, problem={"outages": outages, "args": odd}):
        params, tags = run.data.params, run.data.tags
        assert json.loads(whole(params, "problem.outages")) == outages
        assert whole(params, "algorithm") == job.algorithm
        assert whole(tags, "objective") == job.objective_label
        assert whole(tags, "full_name").endswith(job.title)
        assert {v for k, v in params.items() if k.startswith("problem.args.")} == set("1234")


@given(st.sets(st.integers(1, 3000), min_size=1, max_size=200), st.integers(1, 3000))
def test_what_is_sent_midway_begins_what_is_sent_at_the_end(steps, midway):
    curve = [CurvePoint(step, -step, 0.0) for step in sorted(steps)]
    early = thinned([p for p in curve if p.evaluations <= midway], midway, finished=False)
    whole = thinned(curve, 3000, finished=True)
    assert whole[: len(early)] == early
    assert whole[-1] == (3000, -max(steps), 0.0)


def test_long_curve_is_thinned():
    curve = [CurvePoint(step, -step, 0.0) for step in range(1, 100_000)]
    assert len(thinned(curve, 100_000, finished=True)) < 250


def test_a_front_is_logged_by_its_hypervolume(exported):
    def run_of(number, volume):
        point = TradeoffPoint({"a": 1.0, "b": 2.0}, {}, True)
        own = {"objective": -volume, "details": {"hypervolume": volume}, "tradeoffs": [point]}
        curve = [CurvePoint(1, 0.0, 1.0), CurvePoint(50, -volume, 0.0)]
        return replace(RUN, run=number, curve=curve, result=replace(RESULT, run=number, **own))

    job = replace(JOB, tradeoffs={"a": "a", "b": "b"})
    first, _, parent = exported(run_of(0, 3.0), run_of(1, 5.0), job=job)
    assert (first.data.metrics["hypervolume"], first.data.metrics["best_hypervolume"]) == (3, 3)
    assert [parent.data.metrics[f"{n}hypervolume"] for n in ("", "median_", "worst_")] == [5, 4, 3]
