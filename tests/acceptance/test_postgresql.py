"""A study and live tracking on a real PostgreSQL, directly and through an MLflow server."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psycopg
import pytest

from hbmo_tracking.export.address import mlflow_environment
from support.commands import (
    TOY,
    alive,
    descendants,
    environment,
    files_of,
    finish,
    hbmo,
    start,
    wait_until,
)
from support.stores import client_of, history, parents_and_children
from support.studies import stored_trials, tuning_of

PASSWORD = "not-for-files"
PROGRAMS = max(Path("/usr/lib/postgresql").glob("*/bin"), default=None)

pytestmark = pytest.mark.skipif(not PROGRAMS, reason="needs PostgreSQL: apt-get install postgresql")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def listens(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
        return True
    return False


@pytest.fixture(scope="module")
def new_database():
    # PostgreSQL refuses to run as root.
    user, port = "postgres" if os.geteuid() == 0 else None, free_port()
    with TemporaryDirectory() as name:
        Path(name, "password").write_text(PASSWORD)
        if user:
            shutil.chown(name, user)

        def call(program, *arguments):
            command = [PROGRAMS / program, "-D", "data", *arguments]
            subprocess.run(command, cwd=name, user=user, check=True, stdout=subprocess.DEVNULL)

        def create(database):
            server = f"postgresql://bee:{PASSWORD}@127.0.0.1:{port}"
            with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
                connection.execute(f"CREATE DATABASE {database}")
            return f"{server}/{database}"

        call("initdb", "-U", "bee", "--pwfile=password", "-A", "scram-sha-256", "-E", "UTF8", "-N")
        call("pg_ctl", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k {name}", "start")
        try:
            yield create
        finally:
            call("pg_ctl", "-m", "immediate", "stop")


@contextmanager
def mlflow_server(database, folder):
    port = free_port()
    options = ["--backend-store-uri", database, "--host", "127.0.0.1", "--port", str(port)]
    command = [sys.executable, "-m", "mlflow", "server", *options, "--workers", "1"]
    settings = environment(**mlflow_environment())
    server = subprocess.Popen(command, cwd=folder, env=settings, stdout=subprocess.DEVNULL)
    try:
        wait_until(lambda: listens(port))
        yield f"http://127.0.0.1:{port}"
    finally:
        family = descendants(server)
        server.terminate()
        server.wait()
        wait_until(lambda: not alive(family))


@pytest.fixture(params=["direct", "served"])
def uri(request, new_database, tmp_path):
    database = new_database(f"runs_{request.param}")
    if request.param == "direct":
        client_of(database).search_experiments()
        yield database
    else:
        with mlflow_server(database, tmp_path) as address:
            yield address


def test_a_job_is_tracked_while_it_runs_and_a_study_is_stored(uri, new_database, tmp_path, request):
    client, tracked = client_of(uri), f"tracking.uri={uri}"
    endless = "budget.evaluations=1000000000"
    job = start("run", *TOY, "runs=1", endless, tracked, "output=job", cwd=tmp_path)
    try:
        (child,) = wait_until(lambda: parents_and_children(client)[1])
        wait_until(lambda: history(client, child, "best_objective"))
        assert client.get_run(child.info.run_id).info.status == "RUNNING"
    finally:
        job.terminate()
        finish(job, 143)

    storage = new_database(f"studies_{request.node.callspec.id}")
    study = ("tune.trials=6", "tune.runs=2", "tune.sampler=cmaes", "budget.evaluations=300")
    keys = (*TOY, *study, "algorithm=de", "runs=4", f"tune.storage={storage}", tracked)
    ended = hbmo("tune", *keys, "tracking.experiment=studies", "output=study", cwd=tmp_path)
    trials = stored_trials(storage)
    tuned = tuning_of(tmp_path / "study")["tuned"]
    assert trials[tuned["trial"]].params
    assert trials[tuned["trial"]].params.items() <= tuned["parameters"].items()
    runs = client.search_runs([client.get_experiment_by_name("studies").experiment_id])
    assert len(trials) == sum("trial" in run.data.params for run in runs) == 6
    (parent,) = [run for run in runs if "verdict" in run.data.tags]
    assert "tuned.yaml" in [file.path for file in client.list_artifacts(parent.info.run_id)]
    written = [ended.stdout, ended.stderr, *files_of(tmp_path).values(), *runs]
    assert not any(PASSWORD in str(text) for text in written)


def test_one_database_for_both_is_refused_before_either_is_harmed(new_database, tmp_path):
    database = new_database("shared")
    keys = (f"tracking.uri={database}", f"tune.storage={database}")
    assert "another database" in hbmo("tune", *TOY, *keys, cwd=tmp_path, status=2).stderr
    with psycopg.connect(database) as connection:
        assert not connection.execute("SELECT 1 FROM pg_stat_user_tables").fetchall()
