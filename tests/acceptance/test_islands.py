"""Four islands on a real network: the same digits anywhere, and after every kind of loss."""

import json
import signal

import pytest

from support.cluster import running_cluster
from support.commands import (
    alive,
    descendants,
    finish,
    hbmo,
    repeatable_part,
    result_of,
    start,
    wait_until,
)
from support.recovery import RecoveryChecks, busy_worker, saved_evaluations, wait_for_progress


class TestThirtyBuses(RecoveryChecks):
    job = ("problem=opf/case30", "budget.evaluations=1800000", "runs=2")
    kills = 3

    def test_two_cpus_and_a_killed_worker(self, undisturbed, tmp_path):
        driver = start(*self.arguments(), "ray.cpus=2", cwd=tmp_path)
        wait_for_progress(driver, tmp_path / "out")
        wait_until(lambda: busy_worker(descendants(driver))).kill()
        finish(driver)
        assert repeatable_part(tmp_path / "out") == repeatable_part(undisturbed)

    def test_kill_loses_only_the_last_seconds(self, tmp_path):
        out = tmp_path / "out"
        driver = start(*self.arguments(), cwd=tmp_path)
        for _ in range(6):
            wait_for_progress(driver, out)
        driver.send_signal(signal.SIGKILL)
        finish(driver, -signal.SIGKILL)
        kept = saved_evaluations(out)
        driver = start("resume", out, cwd=tmp_path)
        wait_until(lambda: saved_evaluations(out) != kept)
        assert saved_evaluations(out) > kept
        driver.terminate()
        finish(driver, 143)


def test_run_that_stops_on_its_target_is_the_same_anywhere(tmp_path):
    job = ("run", "algorithm=tavakoli", "islands.count=4", "islands.interval=3", "runs=6")
    job += ("budget.evaluations=2000000", "budget.target=841", "tracking.enabled=false")
    for cpus in (1, 2):
        hbmo(*job, f"ray.cpus={cpus}", f"output={cpus}", cwd=tmp_path)
    with running_cluster(head_cpus=1) as cluster:
        cluster.add_node()
        hbmo(*job, cluster.key, "output=cluster", cwd=tmp_path, env=cluster.env)
    result = result_of(tmp_path / "cluster")
    assert len(result["nodes"]) == 2
    assert {run["stopped_by"] for run in result["runs"]} == {"target"}
    assert json.loads((tmp_path / "1/runs/0000.json").read_text())["migrations"]
    one, two, clustered = (repeatable_part(tmp_path / name) for name in ("1", "2", "cluster"))
    assert one == two == clustered


@pytest.mark.parametrize("delay", [1, 4, 8])
def test_kill_while_ray_starts_leaves_nothing(delay, tmp_path):
    driver = start("run", "budget.evaluations=10000000", cwd=tmp_path)
    processes = wait_until(lambda: len(found := descendants(driver)) >= delay and found)
    driver.kill()
    finish(driver, -signal.SIGKILL)
    wait_until(lambda: not alive(processes), seconds=10)
