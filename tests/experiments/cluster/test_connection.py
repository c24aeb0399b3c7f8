import os
import socket

import pytest

from hbmo_experiments.cli import execute
from hbmo_experiments.machine import ensure_kernel_cache, usable_cpus
from support.cluster import hbmo_on, running_cluster
from support.commands import TOY, UNTRACKED, environment

JOB = ("run", *TOY, UNTRACKED, "runs=1")


def test_node_without_the_package_or_with_another_version_is_named(tmp_path):
    installed = tmp_path / "installed"
    (installed / "hbmo_lab-0.0.1.dist-info").mkdir(parents=True)
    paths = os.pathsep.join([str(installed), environment()["PYTHONPATH"]])
    with running_cluster(head_cpus=1, PYTHONPATH=paths) as cluster:
        # Each job gets new workers, which see the node's files as they are then.
        for name, text, words in (
            (
                "hbmo_lab-0.0.1.dist-info/METADATA",
                "Metadata-Version: 2.1\nName: hbmo-lab\nVersion: 0.0.1\n",
                "hbmo-lab 0.0.1 where the driver",
            ),
            ("hbmo_experiments.py", "raise ModuleNotFoundError('not here')", "lacks hbmo-lab"),
        ):
            (installed / name).write_text(text)
            message = hbmo_on(cluster, *JOB, cwd=tmp_path, status=1).stderr
            assert words in message
            assert "Traceback" not in message


def test_closed_port_is_an_error_with_its_cure(capsys):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        assert execute([*JOB, f"ray.address={address}"]) == 1
    message = capsys.readouterr().err
    assert f"Cannot join Ray at {address}" in message
    assert "Traceback" not in message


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
