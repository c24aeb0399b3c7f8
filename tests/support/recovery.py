"""What a job with four islands must survive, for a toy in the default suite and at full size."""

import json
import shutil
import signal
import time
from contextlib import suppress

import psutil
import pytest

from support.cluster import running_cluster
from support.commands import (
    UNTRACKED,
    alive,
    descendants,
    finish,
    repeatable_part,
    result_of,
    start,
    wait_until,
)


def saved_evaluations(folder):
    return sum(json.loads(path.read_text())["evaluations"] for path in folder.glob("runs/0*.json"))


def wait_for_progress(driver, folder):
    before = saved_evaluations(folder)
    wait_until(lambda: saved_evaluations(folder) > before or driver.poll() is not None)
    assert driver.poll() is None, driver.communicate()
    assert not (folder / "result.json").exists(), "the job is too short to be interrupted"


def has_searched(node, folder):
    return any(node in path.read_text() for path in folder.glob("runs/0*.json"))


def busy_worker(processes):
    for process in processes:
        with suppress(psutil.Error):
            if process.cmdline()[0].startswith("ray::") and "hbmo_task" in process.cmdline()[0]:
                return process
    return None


class RecoveryChecks:
    """A subclass gives `job`, which searches for several checkpoints' time, and `kills`."""

    job = ()
    slowed = ()
    """What makes the job long enough while the file `{slow}` exists, and changes no result."""
    kills = 1
    stops = (signal.SIGINT, signal.SIGTERM)
    on_ray = (signal.SIGKILL, *stops)
    """The drivers that get other signals search in their own process."""

    @classmethod
    def arguments(cls, slow=None):
        slowed = [key.format(slow=slow) for key in cls.slowed] if slow else []
        return ("run", *cls.job, *slowed, "islands.count=4", UNTRACKED, "output=out")

    @pytest.fixture(scope="class")
    @classmethod
    def undisturbed(cls, tmp_path_factory, hbmo_here):
        home = tmp_path_factory.mktemp("undisturbed")
        hbmo_here(*cls.arguments(), cwd=home)
        return home / "out"

    @pytest.fixture
    def slow(self, tmp_path):
        (tmp_path / "slow").touch()
        return tmp_path / "slow"

    def test_nodes_join_and_die_and_workers_die(self, undisturbed, slow, tmp_path):
        out = tmp_path / "out"
        with running_cluster(head_cpus=1) as cluster:
            doomed = cluster.add_node()
            driver = start(*self.arguments(slow), cluster.key, cwd=tmp_path, env=cluster.env)
            wait_until(lambda: has_searched(doomed, out))
            wait_until(lambda: busy_worker(cluster.processes())).kill()
            cluster.kill_node(doomed)
            late = cluster.add_node()
            wait_until(lambda: has_searched(late, out))
            slow.unlink()
            finish(driver)
        assert repeatable_part(out) == repeatable_part(undisturbed)
        nodes = {node["id"] for node in result_of(out)["nodes"]}
        assert len(nodes) == 3
        assert {doomed, late} < nodes

    def test_driver_is_killed_and_stopped_and_its_folder_moved(
        self, undisturbed, slow, tmp_path, hbmo_here
    ):
        out, first = tmp_path / "out", self.arguments(slow)
        for number in (*[signal.SIGKILL] * self.kills, *self.stops):
            # A requeued job repeats its command, and a person types the one that was printed.
            command = ("resume", out) if number == signal.SIGINT else first
            driver = start(*command, cwd=tmp_path, without_ray=number not in self.on_ray)
            wait_for_progress(driver, out)
            processes, sent_at = descendants(driver), time.monotonic()
            driver.send_signal(number)
            output = finish(driver, -number if number == signal.SIGKILL else 128 + number)
            assert time.monotonic() - sent_at < 5
            assert number == signal.SIGKILL or f"hbmo resume {out}" in output.stderr
            assert "Traceback" not in output.stderr
            wait_until(lambda: not alive(processes), seconds=10)  # noqa: B023

        slow.unlink()
        moved = shutil.move(out, tmp_path / "moved")
        previous = next(moved.glob("checkpoints/*.previous.npz"))
        latest = previous.with_name(previous.name.replace(".previous", ""))
        latest.write_bytes(latest.read_bytes()[:-200])
        output = hbmo_here("resume", "moved", cwd=tmp_path)
        assert "falls back to the checkpoint before it" in output.stderr
        assert repeatable_part(moved) == repeatable_part(undisturbed)
