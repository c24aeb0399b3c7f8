"""Reading a real MLflow store."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory


def client_of(uri):
    from mlflow import MlflowClient

    return MlflowClient(uri)


def new_store(folder):
    """The address of an empty store there. Making one takes seconds, so it is a copy."""
    folder.mkdir(exist_ok=True)
    (folder / "mlflow.db").write_bytes(_empty_database())
    return f"sqlite:///{folder / 'mlflow.db'}"


@cache
def _empty_database():
    from hbmo_tracking.export.store import open_experiment

    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        open_experiment(f"sqlite:///{folder}/mlflow.db", "Default")
        return Path(folder, "mlflow.db").read_bytes()


def parents_and_children(client):
    found = client.get_experiment_by_name("hbmo")
    runs = client.search_runs([found.experiment_id]) if found else []
    children = [run for run in runs if "mlflow.parentRunId" in run.data.tags]
    parents = [run for run in runs if "mlflow.parentRunId" not in run.data.tags]
    return parents, sorted(children, key=lambda run: int(run.data.tags["hbmo.run"]))


def history(client, run, key):
    return sorted((m.step, m.value) for m in client.get_metric_history(run.info.run_id, key))
