"""Reading a real MLflow store."""


def client_of(uri):
    from mlflow import MlflowClient

    return MlflowClient(uri)


def parents_and_children(client):
    found = client.get_experiment_by_name("hbmo")
    runs = client.search_runs([found.experiment_id]) if found else []
    children = [run for run in runs if "mlflow.parentRunId" in run.data.tags]
    parents = [run for run in runs if "mlflow.parentRunId" not in run.data.tags]
    return parents, sorted(children, key=lambda run: int(run.data.tags["hbmo.run"]))


def history(client, run, key):
    return sorted((m.step, m.value) for m in client.get_metric_history(run.info.run_id, key))
