"""Faults of a cluster that `ray start` made, on machines in network namespaces. Run with `-s`."""

import json
import shlex
import time
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import psutil
import pytest

from support.commands import (
    TOY,
    UNTRACKED,
    descendants,
    finish,
    repeatable_part,
    result_of,
    wait_until,
)
from support.machines import ADDRESS, network, recipe
from support.own_code import BOWL, write

RUNS = 50
JOB = ("run", *TOY, UNTRACKED, "plots=false", "algorithm=niknam", f"runs={RUNS}", "output=out")
SLOW = shlex.join(["hbmo", *JOB, "problem.seconds_per_batch=0.04", ADDRESS])
OWN = f"hbmo run problem=python problem.target=bowl:Bowl runs=2 {UNTRACKED} {ADDRESS} output=out"
WATCH_FOR_A_DEATH = """
import ray, time
ray.init("auto", logging_level="ERROR")
print(flush=True)
while all(node["Alive"] for node in ray.nodes()):
    time.sleep(0.5)
print(time.time())
"""


@pytest.fixture
def machine(tmp_path_factory):
    with network(tmp_path_factory.mktemp("network")) as make:
        yield make


@pytest.fixture(scope="module")
def local(tmp_path_factory, hbmo_here):
    home = tmp_path_factory.mktemp("local")
    hbmo_here(*JOB, cwd=home)
    return repeatable_part(home / "out")


def finished_runs(out):
    """When each was written, and the hosts that searched it."""
    records = ((path.stat().st_mtime, json.loads(path.read_text())) for path in out.glob("runs/0*"))
    return sorted((at, [n["host"] for n in run["nodes"]]) for at, run in records if run["result"])


def wait_for_both_nodes(driver, out):
    def both_work():
        assert driver.poll() is None, driver.communicate()
        return {host for _, hosts in finished_runs(out) for host in hosts} == {"head", "node"}

    wait_until(both_work, seconds=300)


def assert_failed_clearly(driver, out, began, *words):
    message = finish(driver, 1, timeout=300).stderr
    seconds = time.time() - began
    print(f"\nended after {seconds:.0f} s:\n{message[-1500:]}")
    assert seconds < 90
    assert all(word in message.rpartition("Error: ")[2] for word in (*words, f"hbmo resume {out}"))
    assert "Traceback" not in message
    assert json.loads((out / "job.json").read_text())["state"] == "failed"


def test_the_manuals_recipe_gives_the_digits_of_a_local_run(machine, tmp_path, hbmo_here):
    head, node = machine("head").start_ray(cpus=0), machine("node")
    # The one node with CPUs cannot see the driver's folder.
    finish(node.start(f"mount -t tmpfs tmpfs {shlex.quote(str(tmp_path))}"))
    node.start_ray()
    finish(head.start(recipe()[3].replace("runs=100", "runs=6"), tmp_path))
    hbmo_here("run", "runs=6", UNTRACKED, "output=local", cwd=tmp_path)
    assert repeatable_part(tmp_path / "study") == repeatable_part(tmp_path / "local")
    assert [node["host"] for node in result_of(tmp_path / "study")["nodes"]] == ["node"]
    assert (tmp_path / "study/solution.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("fault", ["cut_link", "kill"])
def test_the_other_node_goes_on_and_the_job_ends_with_the_same_digits(
    fault, machine, local, tmp_path
):
    head, node, out = machine("head").start_ray(), machine("node").start_ray(), tmp_path / "out"
    watcher = head.start(f"python -c {shlex.quote(WATCH_FOR_A_DEATH)}")
    watcher.stdout.readline()
    driver = head.start(SLOW, tmp_path)
    wait_for_both_nodes(driver, out)
    getattr(node, fault)()
    fault_at = time.time()
    message = finish(driver, timeout=400).stderr
    ended_at, given_up_at = time.time(), float(finish(watcher, timeout=120).stdout.split()[-1])
    # The lost node may hold a run at work, and one at its verification.
    times = [fault_at, *(at for at, _ in finished_runs(out)[:-2] if at > fault_at)]
    gap = max(later - earlier for earlier, later in pairwise(times))
    late = ended_at - max(given_up_at, times[-1])
    print(
        f"\n{fault}: {len(times) - 1} runs went on, at most {gap:.1f} s apart, until "
        f"{times[-1] - fault_at:.0f} s. Ray gave the node up at {given_up_at - fault_at:.0f} s, "
        f"and the job ended at {ended_at - fault_at:.0f} s.\n{message[-1500:]}"
    )
    assert len(times) > RUNS / 4
    assert gap < 20
    assert late < 30
    assert repeatable_part(out) == local


def test_a_lost_head_ends_the_job_and_resume_gives_the_same_digits(machine, local, tmp_path):
    head, node, out = machine("head").start_ray(), machine("node").start_ray(), tmp_path / "out"
    driver = node.start(SLOW, tmp_path)
    wait_for_both_nodes(driver, out)
    head.kill()
    assert_failed_clearly(driver, out, time.time(), "is lost", "ray status")
    node.kill()
    finish(machine("head").start_ray(cpus=2).start(f"hbmo resume out {ADDRESS}", tmp_path))
    assert repeatable_part(out) == local


def test_a_driver_on_no_node_is_told_how_to_join(machine, tmp_path):
    machine("head").start_ray()
    driver = machine("laptop").start(SLOW, tmp_path)
    assert_failed_clearly(
        driver, tmp_path / "out", time.time(), "not one of its nodes", "ray start"
    )


def test_a_task_that_runs_out_of_memory_is_not_retried_for_ever(machine, tmp_path):
    memory, gigabyte = psutil.virtual_memory(), 2**30
    if memory.available < 8 * gigabyte:
        pytest.skip("it takes 8 GB of free memory")
    # Little more than Ray and the driver take, since some machines are slow to hand out memory.
    limit = (memory.total - memory.available + gigabyte) / memory.total
    head = machine("head").start_ray(cpus=2, RAY_memory_usage_threshold=f"{limit:.3f}")
    hog = "hoard = [np.ones(2**24) for _ in range(24)]\n        __import__('time').sleep(999)\n"
    write({"bowl.py": BOWL.replace("return", f"{hog}        return")}, tmp_path)
    driver = head.start(OWN, tmp_path)
    assert_failed_clearly(driver, tmp_path / "out", time.time(), "ran out of memory", "Free some")


def test_a_worker_that_always_crashes_fails_the_job(machine, tmp_path):
    write({"bowl.py": BOWL.replace("return", "return __import__('os')._exit(9) or")}, tmp_path)
    driver = machine("head").start_ray().start(OWN.replace("runs=2", "runs=1"), tmp_path)
    assert_failed_clearly(driver, tmp_path / "out", time.time(), "Run 0 lost its worker 4 times")


def test_a_candidate_that_hangs_is_named_and_ends_the_job_after_its_seconds(machine, tmp_path):
    # In native code that holds the interpreter's lock, where no signal or thread can reach it.
    mark = tmp_path / "hanging"
    hang = f"open({str(mark)!r}, 'w').close(), __import__('ctypes').PyDLL(None).sleep(9999)"
    write({"bowl.py": BOWL.replace("return", f"{hang}\n        return")}, tmp_path)
    head = machine("head").start_ray(cpus=2)
    job = OWN.replace("runs=2", "runs=1")
    driver = head.start(f"{job} budget.seconds=2", tmp_path)
    wait_until(mark.exists, seconds=300)
    began = time.time() + 2
    unbounded = head.start(job.replace("output=out", "output=other"), tmp_path)
    assert any("run 0 has been silent for over 15 s" in line for line in unbounded.stderr)
    assert_failed_clearly(driver, tmp_path / "out", began, "Run 0 hangs", "time limit")
    assert unbounded.poll() is None


def test_the_private_ray_keeps_to_loopback_on_a_machine_with_a_network(machine, tmp_path):
    write({"bowl.py": BOWL}, tmp_path)
    laptop, hosts, names = machine("laptop"), set(), set()
    driver = laptop.start(f"{OWN.replace(ADDRESS, '')} plots=false", tmp_path)
    while driver.poll() is None:
        for table in ("tcp", "tcp6", "udp", "udp6"):
            rows = Path(f"/proc/{laptop.pid}/net/{table}").read_text().splitlines()[1:]
            hosts |= {row.split()[1].partition(":")[0] for row in rows}
        with suppress(psutil.Error):
            names |= {process.name() for process in descendants(driver)}
        time.sleep(0.1)
    finish(driver)
    assert "raylet" in names
    # 127.0.0.1, the same within IPv6, and ::1, as the kernel writes them.
    assert hosts <= {"0100007F", f"{0:016}FFFF00000100007F", f"{0:024}01000000"}
