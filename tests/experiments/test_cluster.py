import os
import socket

import pytest

from hbmo_experiments.kernel_cache import ensure_kernel_cache
from hbmo_experiments.machine import usable_cpus
from support.cluster import running_cluster
from support.commands import TOY, UNTRACKED, environment, hbmo

JOB = ("run", *TOY, UNTRACKED, "runs=1")


def test_node_without_the_package_or_with_another_version_is_named(tmp_path):
    other = tmp_path / "other/hbmo_lab-0.0.1.dist-info"
    other.mkdir(parents=True)
    (other / "METADATA").write_text("Metadata-Version: 2.1\nName: hbmo-lab\nVersion: 0.0.1\n")
    (tmp_path / "none").mkdir()
    (tmp_path / "none/hbmo_experiments.py").write_text("raise ModuleNotFoundError('not here')")
    with running_cluster(head_cpus=0) as cluster:
        for name, words in (
            ("other", "hbmo-lab 0.0.1 where the driver"),
            ("none", "lacks hbmo-lab"),
        ):
            node = cluster.add_node(PYTHONPATH=str(tmp_path / name))
            message = hbmo(*JOB, cluster.key, cwd=tmp_path, env=cluster.env, status=1).stderr
            assert words in message
            assert "Traceback" not in message
            cluster.kill_node(node)


def test_closed_port_is_an_error_with_its_cure(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        message = hbmo(*JOB, f"ray.address={address}", cwd=tmp_path, env=environment(), status=1)
    assert f"Cannot join Ray at {address}" in message.stderr
    assert "Traceback" not in message.stderr


@pytest.mark.parametrize(
    "files",
    [
        {"proc/self/cgroup": "0::/slurm/job", "sys/fs/cgroup/slurm/cpu.max": "100000 100000"},
        {
            "proc/self/cgroup": "4:memory:/a\n3:cpu,cpuacct:/a",
            "sys/fs/cgroup/cpu,cpuacct/a/cpu.cfs_quota_us": "50000\n",
            "sys/fs/cgroup/cpu,cpuacct/a/cpu.cfs_period_us": "100000\n",
        },
    ],
)
def test_control_group_limits_the_cpus(files, tmp_path, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64))
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_cpus(tmp_path) == 1


def test_kernels_are_cached_in_a_folder_of_ones_own_where_nothing_is_writable(
    monkeypatch, tmp_path
):
    monkeypatch.setattr("os.access", lambda *_: False)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    ensure_kernel_cache()
    (folder,) = tmp_path.iterdir()
    assert (os.environ["NUMBA_CACHE_DIR"], folder.stat().st_mode & 0o77) == (str(folder), 0)


def test_affinity_and_slurm_limit_the_cpus(tmp_path, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8))
    assert usable_cpus(tmp_path) == 8
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert usable_cpus(tmp_path) == 3
