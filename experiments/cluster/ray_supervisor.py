"""The process that owns a private Ray, and ends all of it when its standard input closes.

That happens however the driver ends, even by SIGKILL and even while Ray is starting. Ray's own
agents would otherwise outlive it by a minute. It also ends if one of Ray's servers dies.

The first line of input gives the CPUs. The first line of output is Ray's address, or else is empty
and is followed by the reason.
"""

import ctypes
import os
import shutil
import signal
import socket
import sys
import tempfile
import traceback
from contextlib import suppress
from importlib import import_module
from ipaddress import ip_address
from threading import Event, Thread
from time import sleep
from typing import IO, Any

import psutil

from hbmo_tracking.processes import pipes_to_parent

# Ray adds 64 characters to make a socket's path, which may have 107.
_LONGEST_TEMPORARY_ROOT = 28
_OBJECT_STORE_BYTES = 256 * 2**20
_PR_SET_CHILD_SUBREAPER = 36
_SERVERS = ("gcs_server", "raylet")
_UNUSED_PORTS = ("DASHBOARD_AGENT_LISTEN", "METRICS_AGENT", "METRICS_EXPORT")


class _UnknownRayError(Exception):
    """A later Ray has changed what keeps it to loopback."""


def _start_ray(cpus: int, folder: str) -> str:
    # `ray.init` would add a driver and an autoscaler, and `ray.cluster_utils` would leave this
    # address where the user's own `ray.init()` looks for one.
    from ray._private import ray_constants
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    if getattr(ray_constants, "ENABLE_RAY_CLUSTER", True) or not hasattr(Node, "start_api_server"):
        raise _UnknownRayError
    # The API server asks for cloud metadata whatever the settings, and nothing of ours needs it.
    Node.start_api_server = lambda *_, **__: None
    _spare_the_wait_for_agents(Node)
    parameters = RayParams(
        num_cpus=cpus,
        num_gpus=0,
        temp_dir=folder,
        object_store_memory=_OBJECT_STORE_BYTES,
        include_dashboard=False,
        no_monitor=True,
        min_worker_port=0,
        max_worker_port=0,
        runtime_env_agent_port=_free_port(),
    )
    address = Node(parameters, head=True, shutdown_at_exit=False, spawn_reaper=False).address
    if _listens_beyond_loopback():
        raise _UnknownRayError
    return address


def _spare_the_wait_for_agents(node_class: Any) -> None:
    """Newer raylets die unless their agents state four ports within 15 s, as on a busy machine.

    One is given. The others are of servers that we never call, and -1 says that there is none.
    """
    native = import_module("ray._raylet")
    names = [getattr(native, f"{port}_PORT_NAME", None) for port in _UNUSED_PORTS]

    def start_raylet(node: Any, *arguments: object, **options: object) -> None:
        for name in filter(None, names):
            native.persist_port(node.get_session_dir_path(), node.node_id, name, -1)
        original(node, *arguments, **options)

    original, node_class.start_raylet = node_class.start_raylet, start_raylet


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def _listens_beyond_loopback() -> bool:
    for process in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            listening = (c for c in process.net_connections("tcp") if c.status == "LISTEN")
            hosts = (str(c.laddr[0]).removeprefix("::ffff:") for c in listening if c.laddr)
            if not all(ip_address(host).is_loopback for host in hosts):
                return True
    return False


def _serve_ray(cpus: int, folder: str, report: IO[bytes]) -> None:
    try:
        text = f"{_start_ray(cpus, folder)}\n"
    except _UnknownRayError:
        _end_descendants()
        text = '\nthis version cannot be kept to loopback. Run `pip install "ray==2.61.*"`.'
    except BaseException:
        text = f"\n{traceback.format_exc()}"
    _tell(report, text)
    # Ray's processes die with the thread that started them.
    Event().wait()


def _watch_servers(report: IO[bytes], is_over: Event) -> None:
    """Ray would go on waiting for one that has died, at its start or later."""
    servers: dict[str, psutil.Process] = {}
    while not (dead := [name for name, process in servers.items() if _has_died(process)]):
        sleep(0.5)
        with suppress(psutil.Error):
            for child in psutil.Process().children() if len(servers) < len(_SERVERS) else ():
                if (name := child.name().removesuffix(".exe")) in _SERVERS:
                    servers[name] = child
    _tell(report, f"\nits {dead[0]} has died. Is memory or disk space short?")
    is_over.set()


def _has_died(process: psutil.Process) -> bool:
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def _await_end(requests: IO[bytes], is_over: Event) -> None:
    requests.read()
    is_over.set()


def _tell(report: IO[bytes], text: str) -> None:
    """Only the first call has an effect."""
    with suppress(OSError, ValueError), report:
        report.write(text.encode(errors="replace"))


def _end_descendants() -> None:
    while descendants := psutil.Process().children(recursive=True):
        for process in descendants:
            with suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(descendants, timeout=0.2)


def _temporary_root() -> str:
    root = tempfile.gettempdir()
    is_short = len(os.fsencode(root)) <= _LONGEST_TEMPORARY_ROOT and root.isascii()
    # On Windows, Ray's sockets have no paths.
    return root if is_short or sys.platform == "win32" or not os.access("/tmp", os.W_OK) else "/tmp"


def main() -> None:
    requests, report = pipes_to_parent()
    if sys.platform == "linux":
        # Orphans then stay among our descendants.
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    cpus, root = int(requests.readline()), _temporary_root()
    folder = tempfile.mkdtemp(prefix="hbmo-", dir=root)
    os.chdir(folder)
    Thread(target=_serve_ray, args=(cpus, folder, report), daemon=True).start()
    is_over = Event()
    Thread(target=_watch_servers, args=(report, is_over), daemon=True).start()
    Thread(target=_await_end, args=(requests, is_over), daemon=True).start()
    is_over.wait()
    _end_descendants()
    os.chdir(root)
    shutil.rmtree(folder, ignore_errors=True)
    if sys.platform != "win32":
        # The group is our own, and holds whatever Ray was starting at this very moment. On
        # Windows, Ray's job object sees to that.
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)


if __name__ == "__main__":
    main()
