"""The process that owns a private Ray, and ends all of it when its standard input closes.

That happens however the driver ends, even by SIGKILL and even while Ray is starting. Ray's own
agents would otherwise outlive it by a minute. The one line of output is Ray's address.
"""

import ctypes
import os
import shutil
import signal
import sys
import tempfile
import traceback
from contextlib import suppress
from threading import Thread

import psutil

# Ray adds 64 characters to make a socket's path, which may have 107.
_LONGEST_TEMPORARY_ROOT = 28
_OBJECT_STORE_BYTES = 256 * 2**20
_PR_SET_CHILD_SUBREAPER = 36


def _start_ray(cpus: int, folder: str) -> str:
    # `ray.init` would add a driver and an autoscaler, and `ray.cluster_utils` would leave this
    # address where the user's own `ray.init()` looks for one.
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    # The API server asks for cloud metadata whatever the settings, and nothing of ours needs it.
    Node.start_api_server = lambda *_, **__: None
    parameters = RayParams(
        num_cpus=cpus,
        num_gpus=0,
        temp_dir=folder,
        object_store_memory=_OBJECT_STORE_BYTES,
        include_dashboard=False,
        no_monitor=True,
        min_worker_port=0,
        max_worker_port=0,
    )
    return Node(parameters, head=True, shutdown_at_exit=False, spawn_reaper=False).address


def _serve_ray(cpus: int, folder: str, report: int) -> None:
    try:
        os.write(report, f"{_start_ray(cpus, folder)}\n".encode())
    except BaseException:
        os.write(report, f"\n{traceback.format_exc()}".encode())
    os.close(report)
    # Ray's processes die with the thread that started them.
    signal.pause()


def _end_descendants() -> None:
    while descendants := psutil.Process().children(recursive=True):
        for process in descendants:
            with suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(descendants, timeout=0.2)


def main() -> None:
    # A batch system signals every process of a job. This one must stay, to tidy up.
    signal.signal(signal.SIGTERM, lambda *_: None)
    if sys.platform == "linux":
        # Orphans then stay among our descendants.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    report = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    root = tempfile.gettempdir()
    short = len(os.fsencode(root)) <= _LONGEST_TEMPORARY_ROOT and root.isascii()
    folder = tempfile.mkdtemp(prefix="hbmo-", dir=root if short else "/tmp")
    os.chdir(folder)
    Thread(target=_serve_ray, args=(int(sys.argv[1]), folder, report), daemon=True).start()
    sys.stdin.buffer.read()
    _end_descendants()
    shutil.rmtree(folder, ignore_errors=True)
    # The group is our own, and holds whatever Ray was starting at this very moment.
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    main()
