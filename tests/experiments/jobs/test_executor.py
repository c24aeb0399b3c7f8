"""Where a job's tasks run, and what becomes of it when they do not come back."""

import json
import os
import time
from contextlib import suppress
from pathlib import Path
from threading import Event, Thread

import psutil
import pytest

from support.commands import (
    TOY,
    UNTRACKED,
    alive,
    hbmo_in_process,
    repeatable_part,
    result_of,
    toy_as_built_in,
    wait_until,
)
from support.own_code import BOWL, write
from support.toy_case import ToyCase

JOB = ("run", *TOY, UNTRACKED, "algorithm=niknam", "budget.evaluations=3000", "runs=8")
OWN = ("run", "problem=python", "problem.target=bowl:Bowl", UNTRACKED, "runs=1", "output=out")


@pytest.fixture
def two_cpus(monkeypatch):
    monkeypatch.setattr("hbmo_experiments.jobs.executor.usable_cpus", lambda: 2)
    with toy_as_built_in():
        yield


def children():
    return psutil.Process().children(recursive=True)


def state_of(folder):
    return json.loads(Path(folder, "job.json").read_text())["state"]


def test_a_long_job_is_handed_to_a_ray_on_loopback_and_a_short_one_is_not(two_cpus, monkeypatch):
    for name in ("ray.py", "numba.py", "psutil.py"):
        Path(name).write_text("raise SystemExit('the wrong module was imported')")
    before, processes, hosts, ended = set(children()), set(), set(), Event()

    def watch():
        while not ended.wait(0.3):
            processes.update(set(children()) - before)
            for process in processes:
                with suppress(psutil.Error):
                    for connection in process.net_connections("inet"):
                        hosts.update(end.ip for end in (connection.laddr, connection.raddr) if end)

    driver, evaluate = os.getpid(), ToyCase.evaluate

    def slow_in_the_driver(case, genes):
        time.sleep(0.5 * (os.getpid() == driver))
        return evaluate(case, genes)

    Thread(target=watch, daemon=True).start()
    try:
        hbmo_in_process(*JOB, "output=short", cwd=".")
        assert not processes
        monkeypatch.setattr(ToyCase, "evaluate", slow_in_the_driver)
        hbmo_in_process(*JOB, "output=long", cwd=".")
    finally:
        ended.set()
    assert repeatable_part(Path("long")) == repeatable_part(Path("short"))
    assert [node["id"] for node in result_of(Path("short"))["nodes"]] == ["driver"]
    assert len({node["id"] for node in result_of(Path("long"))["nodes"]} - {"driver"}) == 1
    assert {host.removeprefix("::ffff:") for host in hosts} == {"127.0.0.1"}
    wait_until(lambda: not alive(processes), seconds=10)


def test_a_ray_that_cannot_be_kept_to_loopback_is_never_started(two_cpus, monkeypatch):
    monkeypatch.setattr("hbmo_experiments.cluster.connection.version", lambda _: "2.40.0")
    monkeypatch.setattr("hbmo_experiments.jobs.executor._RAY_START_SECONDS", -1)
    monkeypatch.delattr("hbmo_experiments.cluster.connection.start_module")
    assert hbmo_in_process(*JOB, cwd=".").stderr.count('pip install "ray>=') == 1
    write({"bowl.py": BOWL})
    assert 'pip install "ray>=' in hbmo_in_process(*OWN, cwd=".", status=1).stderr
    assert state_of("out") == "failed"


def test_a_run_that_hangs_is_named_and_fails_after_its_seconds(hbmo_on_ray, monkeypatch):
    for name, seconds in (
        ("scheduler._GRACE", 1.5),
        ("scheduler._SILENT", 1),
        ("progress._LINE", 0),
    ):
        monkeypatch.setattr(f"hbmo_experiments.jobs.{name}_SECONDS", seconds)
    hang = "print('in', __import__('os').getpid()), __import__('time').sleep(999)"
    write({"bowl.py": BOWL.replace("return", f"{hang}\n        return")})
    output = hbmo_on_ray(*OWN, "budget.seconds=0.1", cwd=".", status=1)
    for words in ("run 0 has been silent for over 1 s", "Run 0 hangs", "hbmo resume"):
        assert words in output.stderr
    assert state_of("out") == "failed"
    worker = int(output.stdout.partition(" in ")[2].split()[0])
    assert worker != os.getpid()
    wait_until(lambda: not psutil.pid_exists(worker), seconds=10)


def test_a_fault_of_our_own_leaves_a_true_state_and_the_way_on(hbmo_here, monkeypatch):
    monkeypatch.setattr("hbmo_experiments.jobs.executor.Executor.collect", lambda _: 1 / 0)
    message = hbmo_here(*JOB, "output=out", cwd=".", status=1).stderr
    assert f"hbmo resume {Path('out').absolute()}" in message
    assert state_of("out") == "failed"
