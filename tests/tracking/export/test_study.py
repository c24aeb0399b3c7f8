"""A study in a real MLflow store."""

from dataclasses import replace

from hbmo_tracking.export.store import open_experiment
from hbmo_tracking.export.study import StudyExport
from hbmo_tracking.study import (
    StudyFolder,
    StudyProblem,
    StudyRecord,
    TrialRecord,
    TrialRun,
    Tuning,
    VerdictSide,
)
from support.stores import history, new_store

PROBLEMS = [
    StudyProblem("opf/custom (<a> & 5%.m)", "cost", "1", 100, False),
    StudyProblem("opf/custom ([a] + 5$.m)", "cost", "2", 100, False),
    StudyProblem("opf/case30", "cost", "3", 100, True),
]
STUDY = StudyRecord("abc123", 1000, "de", PROBLEMS, {"hbmo": "1"}, "a CPU")


def add_trial(folder, number, score, state="complete"):
    objectives = [(0, 10.0), (0, 14.0), (0, None), (0, 11.0), (1, None)]
    runs = [TrialRun(p, k, value, 0.0, 100, 50, 0.5) for k, (p, value) in enumerate(objectives)]
    scores = {2: score} if state == "pruned" else {2: 0.9, 4: score}
    parameters = {"algorithm.size": 10 * number or None}
    folder.write_trial(TrialRecord(number, parameters, state, scores, runs, 2000, 5000 + number))


def finish(folder, trial, p_value, verdict):
    sides = VerdictSide(0, {}, [2.0]), VerdictSide(trial, {}, [1.0])
    folder.write_tuning(Tuning("de", verdict, p_value, *sides, {"algorithm.size": 1.0}, 7, []))
    (folder.path / "tuned.yaml").write_text("size: 20\n")
    folder.write_study(replace(STUDY, state="finished"))


def test_trials_appear_once_under_their_study_as_it_grows_and_is_extended(tmp_path):
    folder = StudyFolder(tmp_path / "study")
    folder.write_study(STUDY)
    tune = {"trials": 3, "storage": "postgresql://me:secret@127.0.0.1/db"}
    folder.write_config({"seed": 0, "tune": tune})
    client, experiment = open_experiment(new_store(tmp_path), "hbmo")

    def exported():
        StudyExport(client, experiment, folder).send()
        runs = client.search_runs([experiment])
        *trials, study = sorted(runs, key=lambda run: run.data.tags["hbmo.trial"])
        assert {run.data.tags["mlflow.parentRunId"] for run in trials} == {study.info.run_id}
        return study, trials

    add_trial(folder, 0, 0.5)
    add_trial(folder, 1, 0.1, "pruned")
    study, (first, pruned) = exported()
    assert study.info.status == "RUNNING"
    assert "secret" not in str(study.data.params)
    assert "hand-picked" in first.info.run_name
    assert first.info.end_time - first.info.start_time == 3000
    assert first.data.metrics == {
        "score": 0.5,
        "score_by_seeds": 0.5,
        "evaluations": 500,
        "seconds": 2.5,
        "opf_custom_a_5_m.0/median_objective": 11,
        "opf_custom_a_5_m.0/share_feasible": 0.75,
        "opf_custom_a_5_m.1/share_feasible": 0,
    }
    assert "pruned" in pruned.info.run_name
    assert (pruned.info.status, pruned.data.params["algorithm.size"]) == ("KILLED", "10")
    assert "score" not in pruned.data.metrics

    add_trial(folder, 2, 0.4)
    finish(folder, 2, 0.3, "No difference.")
    for _ in range(2):
        study, trials = exported()
    assert (study.info.status, len(trials)) == ("FINISHED", 3)
    assert study.data.metrics["importance/algorithm.size"] == 1
    files = {file.path for file in client.list_artifacts(study.info.run_id)}
    assert files == {"tuned.yaml", "tuning.json"}

    folder.write_study(STUDY)
    folder.write_config({"seed": 0, "tune": tune | {"trials": 4}})
    add_trial(folder, 3, 0.2)
    study, _ = exported()
    assert study.info.status == "RUNNING"
    assert "verdict" not in study.data.tags

    finish(folder, 3, 0.01, "Better.")
    study, trials = exported()
    assert len(trials) == 4
    assert history(client, study, "best_score") == [(0, 0.5), (1, 0.5), (2, 0.4), (3, 0.2)]
    assert (study.data.tags["verdict"], study.data.metrics["p_value"]) == ("Better.", 0.01)
    assert study.data.tags["resumed.tune.trials"] == "4"
    view = client.get_experiment(experiment).tags["mlflow.sharedViewState.hbmo-trials"]
    assert "params.`algorithm.size`" in view
    assert [run.data.tags["kind"] for run in (study, *trials)] == ["study", *["trial"] * 4]
