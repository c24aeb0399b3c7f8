"""Jobs that several commands have sent to one real MLflow store, side by side."""

import json
from dataclasses import replace
from uuid import uuid4

import pytest

from hbmo_tracking.export.command import CommandExport
from hbmo_tracking.export.store import open_experiment
from hbmo_tracking.export.views import MEDIAN, PARENTS, missing_tags, problem_views
from hbmo_tracking.folder import ResultFolder
from hbmo_tracking.records import CurvePoint, JobRecord, RunRecord, RunResult
from hbmo_tracking.sweep import SweepFolder
from support.stores import history, new_store

RESULT = RunResult(0, 100.0, True, [], True, 100, 1.0, {}, 0.0, 100.0, "evaluations", 0, {})


class Store:
    def __init__(self, folder):
        self.client, self.id = open_experiment(new_store(folder), "hbmo")
        self.folder, self.count = folder, 0

    def job(self, ends=(110,), *, at=None, budget=100, source="a", problem=(), **algorithm):
        """Its runs are feasible from evaluation 10, at 200, and reach their `ends` at 50."""
        self.count += 1
        folder = at or ResultFolder(self.folder / "sweep" / str(self.count))
        names = "it's", "de", "cost", "a.m", "1"
        if not folder.holds_job:
            versions = {"source": source}
            folder.write_job(
                JobRecord(uuid4().hex, self.count, *names, 1, versions, "", "finished")
            )
        limits = {"evaluations": budget}
        config = {"problem": dict(problem), "algorithm": algorithm, "islands": {"count": 1}}
        folder.write_config(config | {"runs": len(ends), "budget": limits})
        for run, end in enumerate(ends):
            curve = [CurvePoint(1, 0, 1), CurvePoint(10, 200, 0), CurvePoint(50, end, 0)]
            result = replace(RESULT, run=run, objective=end, evaluations=budget)
            folder.write_run(RunRecord(run, limits, budget, curve, result=result))
        return folder

    def begin(self, *folders, reference=None):
        export = CommandExport(self.client, self.id, lambda: None)
        export.expect((str(folder.path), False, reference) for folder in folders)
        return export

    def send(self, *folders, export=None, **options):
        export = export or self.begin(*folders, **options)
        for folder in folders:
            for run in (*range(folder.read_config()["runs"]), None):
                export.send(str(folder.path), run)
        export.finish()
        return self.found(PARENTS)

    def found(self, condition):
        return self.client.search_runs([self.id], condition, order_by=["start_time"])

    def views(self):
        tags = self.client.get_experiment(self.id).tags
        saved = {n: tags[f"mlflow.sharedViewState.{k}"] for k, n in problem_views(tags).items()}
        return {name: json.loads(json.loads(text)["state"]) for name, text in saved.items()}


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path)


def names(runs):
    return [run.info.run_name for run in runs]


def colours(runs):
    return [run.data.tags["mlflow.runColor"] for run in runs]


def test_namesakes_of_commands_that_ran_at_once_get_their_own_names_and_colours(store):
    folders = store.job(size=10), store.job(size=20), store.job(size=20, budget=200)
    SweepFolder(store.folder / "sweep").add_jobs(folders)
    exports = [store.begin(folder) for folder in folders]
    (first,) = store.send(folders[0], export=exports[0])
    assert names([first]) == ["de on it's (a.m)"]
    for folder, export in zip(folders[1:], exports[1:], strict=True):
        jobs = store.send(folder, export=export)
    told = ["size=10", "size=20, evaluations=100", "size=20, evaluations=200"]
    assert names(jobs) == [f"de ({text}) on it's (a.m)" for text in told]
    runs = store.found("tags.kind = 'run'")
    assert names(runs) == [f"run 0: {name}" for name in names(jobs)]
    assert colours(runs) == colours(jobs)
    assert len(set(colours(jobs))) == 3
    shown = [jobs[2].data.tags[key] for key in ("kind", "sweep", "runs", "budget")]
    assert shown == ["job", "sweep", "1", "200 evaluations"]


def test_a_users_own_name_stays_and_a_later_versions_keys_tell_nothing_apart(store):
    (job,) = store.send(store.job(size=10))
    store.client.update_run(job.info.run_id, name="mine")
    jobs = store.send(store.job(size=20, source="b", problem={"new": None}, newer=1))
    assert names(jobs) == ["mine", "de (size=20) on it's (a.m)"]


def test_a_view_holds_one_problem_and_its_gaps_follow_the_best_found(store):
    store.send(store.job((150, 120, 400), problem={"load": 1}))
    assert list(store.views()) == ["it's (a.m), median curves"]
    store.send(store.job((5,), problem={"load": 2}), reference=4)
    store.send(store.job((100,), problem={"load": 1}, size=5))
    curves = {}
    for name, view in store.views().items():
        gap, median = (chart["metricKey"] for chart in view["compareRunCharts"])
        jobs = store.found(view["searchFilter"])
        curves[name.partition("), ")[0][-6:]] = [
            history(store.client, job, gap)[-1] for job in jobs
        ]
        assert median == MEDIAN
    assert curves == {"load=1": [(100, 50), (100, 1e-4)], "load=2": [(100, 25)]}
    medians = history(store.client, store.found(PARENTS)[0], MEDIAN)
    assert medians[0] == (10, 200)
    assert all(value == (200 if step < 50 else 150) for step, value in medians)


def test_a_larger_budget_carries_the_median_on_and_more_runs_replace_it(store):
    (old,) = store.send(folder := store.job((110,)), reference=100)
    store.client.set_tag(old.info.run_id, "mine", "kept")
    store.client.log_text(old.info.run_id, "kept", "mine.txt")
    (job,) = store.send(store.job((110,), at=folder, budget=300), reference=100)
    assert job.info.run_id == old.info.run_id
    assert history(store.client, job, "median_gap_percent")[-1] == (300, 10)
    (job,) = store.send(store.job((110, 130), at=folder, budget=300), reference=100)
    assert {value for _, value in history(store.client, job, "median_gap_percent")} == {100, 20}
    assert (job.data.tags["mine"], job.data.tags["runs"]) == ("kept", "2")
    assert "mine.txt" in [file.path for file in store.client.list_artifacts(job.info.run_id)]
    assert len(store.found(f"tags.mlflow.parentRunId = '{job.info.run_id}'")) == 2


def test_runs_whose_parent_was_deleted_get_the_new_one(store):
    (old,) = store.send(folder := store.job((110, 120)))
    store.client.delete_run(old.info.run_id)
    (new,) = store.send(folder)
    runs = store.found("tags.kind = 'run'")
    assert [run.data.tags["mlflow.parentRunId"] for run in runs] == [new.info.run_id] * 2
    assert all(new.info.run_id in run.data.tags["mlflow.note.content"] for run in runs)
    assert new.data.metrics["median_objective"] == 115


def test_views_of_an_earlier_edition_are_replaced_once():
    key, kind = "mlflow.sharedViewState.hbmo-jobs", "mlflow.experimentKind"
    tags = missing_tags({key: "old", kind: "the user's"})
    assert key in tags
    assert kind not in tags
    assert not missing_tags(tags | {key: "edited", kind: "the user's"})
