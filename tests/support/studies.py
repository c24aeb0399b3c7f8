"""Reading a study back, as a user's script would."""

import json

import optuna


def tuning_of(folder):
    return json.loads((folder / "tuning.json").read_text(encoding="utf-8"))


def stored_trials(url):
    (name,) = optuna.get_all_study_names(url)
    return optuna.load_study(study_name=name, storage=url).trials


def repeatable_part(folder, url=None):
    """All that the same seed must give again."""
    trials = [
        (t.number, t.state, t.params, t.value, t.intermediate_values)
        for t in stored_trials(url or f"sqlite:///{folder / 'study.db'}")
    ]
    return trials, tuning_of(folder), (folder / "tuned.yaml").read_text()


def recorded_trials(folder):
    return len(list(folder.glob("trials/*.json")))
