"""Rays and stores that do not answer, and a batch system's way of ending a job."""

import signal
import socket
import time
from contextlib import suppress

import psutil
import pytest

from support.cluster import running_cluster
from support.commands import (
    TOY,
    UNTRACKED,
    alive,
    descendants,
    finish,
    hbmo,
    result_of,
    start,
    wait_until,
)
from support.recovery import wait_for_progress

SLOW = ("run", *TOY, "problem.seconds_per_batch=0.05", "algorithm=niknam", "output=out")
SLOW += ("budget.evaluations=10000",)


@pytest.fixture
def silent_address():
    """Takes connections, and never says a word."""
    with socket.create_server(("127.0.0.1", 0), backlog=500) as server:
        yield f"127.0.0.1:{server.getsockname()[1]}"


def test_silent_ray_address_fails_within_30_seconds(silent_address, tmp_path):
    began = time.monotonic()
    output = hbmo("run", *TOY, UNTRACKED, f"ray.address={silent_address}", cwd=tmp_path, status=1)
    print(f"failed after {time.monotonic() - began:.0f} s")
    assert time.monotonic() - began < 30
    assert f"Cannot join Ray at {silent_address}" in output.stderr
    assert "Traceback" not in output.stderr


def test_wrong_token_is_named(tmp_path):
    with running_cluster(head_cpus=1) as cluster:
        wrong = cluster.env | {"RAY_AUTH_TOKEN": "wrong"}
        output = hbmo("run", *TOY, UNTRACKED, cluster.key, cwd=tmp_path, env=wrong, status=1)
    assert "token" in output.stderr.rpartition("Error:")[2].lower()


def test_silent_mlflow_server_costs_one_warning(silent_address, tmp_path):
    output = hbmo("run", *TOY, f"tracking.uri=http://{silent_address}", "output=out", cwd=tmp_path)
    assert output.stderr.count("Warning") == output.stderr.count("hbmo sync") == 1
    assert len(result_of(tmp_path / "out")["runs"]) == 4


def test_sigterm_to_every_process_stops_as_cleanly(tmp_path):
    driver = start(*SLOW, cwd=tmp_path)
    wait_for_progress(driver, tmp_path / "out")
    processes, sent_at = descendants(driver), time.monotonic()
    for process in [*processes, driver]:
        with suppress(psutil.Error):
            process.send_signal(signal.SIGTERM)
    output = finish(driver, 143)
    print(f"ended after {time.monotonic() - sent_at:.1f} s")
    assert time.monotonic() - sent_at < 5
    assert "hbmo resume" in output.stderr
    wait_until(lambda: not alive(processes), seconds=10)


@pytest.mark.parametrize("server", ["raylet", "gcs_server"])
def test_loss_of_the_private_ray_is_an_error_that_can_be_resumed(server, tmp_path):
    driver = start(*SLOW, UNTRACKED, cwd=tmp_path)
    wait_for_progress(driver, tmp_path / "out")
    processes = descendants(driver)
    next(process for process in processes if process.name() == server).kill()
    assert "hbmo resume" in finish(driver, 1, timeout=20).stderr
    wait_until(lambda: not alive(processes), seconds=10)


def test_private_ray_is_still_silent_after_it_would_give_up_on_its_metrics(tmp_path):
    limits = ("runs=1", "budget.evaluations=10000000", "budget.seconds=45", "plots=false")
    done = hbmo(*SLOW[:-1], *limits, UNTRACKED, cwd=tmp_path)
    output = done.stdout + done.stderr
    assert "raylet" not in output
    assert "gcs_server" not in output
