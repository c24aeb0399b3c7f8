"""A study in a real MLflow store."""

from contextlib import closing
from dataclasses import replace

from hbmo_tracking.export.exporter import Exporter
from hbmo_tracking.study import (
    StudyFolder,
    StudyProblem,
    StudyRecord,
    TrialRecord,
    TrialRun,
    Tuning,
    VerdictSide,
)
from support.commands import wait_until
from support.stores import client_of, history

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
    uri = f"sqlite:///{tmp_path / 'mlflow.db'}"

    def exported():
        exporter.send(folder.path)
        wait_until(lambda: not exporter.backlog)
        assert exporter.failure is None
        client = client_of(uri)
        runs = client.search_runs([client.get_experiment_by_name("hbmo").experiment_id])
        *trials, study = sorted(runs, key=lambda run: run.data.tags["hbmo.trial"])
        assert {run.data.tags["mlflow.parentRunId"] for run in trials} == {study.info.run_id}
        return client, study, trials

    with closing(Exporter(uri, "hbmo")) as exporter:
        add_trial(folder, 0, 0.5)
        add_trial(folder, 1, 0.1, "pruned")
        _, study, (first, pruned) = exported()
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
            client, study, trials = exported()
        assert (study.info.status, len(trials)) == ("FINISHED", 3)
        assert study.data.metrics["importance/algorithm.size"] == 1
        files = {file.path for file in client.list_artifacts(study.info.run_id)}
        assert files == {"tuned.yaml", "tuning.json"}

        folder.write_study(STUDY)
        folder.write_config({"seed": 0, "tune": tune | {"trials": 4}})
        add_trial(folder, 3, 0.2)
        _, study, _ = exported()
        assert study.info.status == "RUNNING"
        assert "verdict" not in study.data.tags

        finish(folder, 3, 0.01, "Better.")
        client, study, trials = exported()
    assert len(trials) == 4
    assert history(client, study, "best_score") == [(0, 0.5), (1, 0.5), (2, 0.4), (3, 0.2)]
    assert (study.data.tags["verdict"], study.data.metrics["p_value"]) == ("Better.", 0.01)
    assert study.data.tags["resumed.tune.trials"] == "4"
