"""The driver's connection to Ray: through a proxy process, or to a Ray that a script has joined."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.metadata import version
from queue import SimpleQueue
from threading import Thread
from typing import IO, Protocol, cast
from urllib.parse import urlsplit

from hbmo_experiments.cluster.errors import ClusterError
from hbmo_experiments.cluster.messages import Command, Printed, Report
from hbmo_experiments.machine import ONE_THREAD
from hbmo_problems.errors import InputError
from hbmo_tracking.export.address import public_address
from hbmo_tracking.processes import start_module

# Ray reads all these when it is imported.
QUIET_SETTINGS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "",
    # `uv run` would have the working directory uploaded.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    # Ray would answer SIGTERM with a stack dump.
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",
    # A failed job's other tasks would each print the error that is reported once.
    "RAY_IGNORE_UNHANDLED_ERRORS": "1",
}
# Despite its name, this keeps Ray on loopback on Linux too.
LOOPBACK_SETTINGS = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_FIRST_LOOPBACK_RAY = (2, 52)

Listener = Callable[[Report | ClusterError], None]
"""Gets a first report once Ray can take tasks, and then one for each list of commands."""


class Connection(Protocol):
    """A way to a Ray. It calls its `Listener` from another thread, so no method waits for Ray."""

    def send(self, commands: Sequence[Command]) -> None: ...

    def close(self, wait_seconds: float) -> None: ...


def host_and_port(address: str) -> tuple[str, int] | None:
    """The parts of `ray.address`. None for `auto`, which is a Ray on this machine."""
    if address == "auto":
        return None
    with suppress(ValueError):
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.port and not set(address) & set("/@?#;="):
            return parts.hostname, parts.port
    raise InputError(
        f"ray.address is {public_address(address)}, but must be auto, or the head's HOST:PORT as "
        "`ray start` prints it, such as 127.0.0.1:6379."
    )


def is_running(address: str | None) -> bool:
    """Whether this process is in a Ray, and `ray.address` names no other. Imports nothing."""
    ray = sys.modules.get("ray")
    if ray is None or not ray.is_initialized():
        return False
    return address in (None, "auto") or address == ray.get_runtime_context().gcs_address


def private_ray_fault() -> str | None:
    """Why the installed Ray must not be started, if so."""
    installed = version("ray")
    if tuple(map(int, installed.split(".")[:2])) >= _FIRST_LOOPBACK_RAY:
        return None
    wanted = "ray>={}.{}".format(*_FIRST_LOOPBACK_RAY)
    return (
        f"Ray {installed} cannot be kept to loopback, so hbmo does not start it. Run `pip install "
        f'"{wanted}"`, or give the ray.address of a cluster.'
    )


def unreachable(address: str | None, reason: str) -> ClusterError:
    if address is None:
        return ClusterError(f"The private Ray did not start: {reason}")
    return ClusterError(
        f"Cannot join Ray at {address}: {reason}. Check with `ray status` that the cluster is up "
        "and that this machine is one of its nodes, or leave ray.address out to use a private Ray."
    )


def lost(address: str | None, reason: str) -> ClusterError:
    if address is None:
        return ClusterError(f"Ray is lost: {reason}. Was it killed, or is memory short?")
    return ClusterError(
        f"The Ray cluster at {address} is lost: {reason}. Check with `ray status` that its head "
        "and this machine's node are up, and start them again if not."
    )


class ProxyConnection:
    """A process that joins Ray in the driver's place, and with no address starts a private one."""

    def __init__(self, address: str | None, cpus: int, listener: Listener) -> None:
        self._process = start_module("hbmo_experiments.cluster.proxy", os.environ | ONE_THREAD)
        self._write((address, cpus))
        self._thread = Thread(target=self._relay, args=(address, listener), daemon=True)
        self._thread.start()

    def send(self, commands: Sequence[Command]) -> None:
        self._write(commands)

    def close(self, wait_seconds: float) -> None:
        # Closing the pipe would not do, since a forked process may hold it too.
        self._write(None)
        with suppress(OSError):
            cast(IO[bytes], self._process.stdin).close()
        try:
            self._process.wait(wait_seconds)
        except subprocess.TimeoutExpired:
            # A private Ray's supervisor tidies up by itself.
            self._process.kill()
            self._process.wait()
        self._thread.join(wait_seconds)

    def _write(self, request: object) -> None:
        pipe = cast(IO[bytes], self._process.stdin)
        # If the proxy has ended, the reader says so.
        with suppress(OSError):
            pickle.dump(request, pipe)
            pipe.flush()

    def _relay(self, address: str | None, listener: Listener) -> None:
        error = unreachable
        with cast(IO[bytes], self._process.stdout) as pipe, suppress(EOFError, pickle.PickleError):
            while True:
                if isinstance(message := pickle.load(pipe), Printed):
                    with suppress(OSError, ValueError):
                        print(message.text, end="", file=getattr(sys, message.stream), flush=True)
                else:
                    error = lost
                    listener(message)
        listener(error(address, "the process that talks to Ray has ended"))


class BorrowedConnection:
    """The Ray that this process has joined by itself, which is used and left as it is."""

    def __init__(self, listener: Listener) -> None:
        self._requests: SimpleQueue[Sequence[Command] | None] = SimpleQueue()
        self._requests.put([])
        self._thread = Thread(target=self._serve, args=(listener,), daemon=True)
        self._thread.start()

    def send(self, commands: Sequence[Command]) -> None:
        self._requests.put(commands)

    def close(self, wait_seconds: float) -> None:
        self._requests.put(None)
        self._thread.join(wait_seconds)

    def _serve(self, listener: Listener) -> None:
        try:
            from hbmo_experiments.cluster.ray_tasks import RayTasks

            tasks = RayTasks(check_nodes=True, is_borrowed=True)
            for commands in iter(self._requests.get, None):
                # Its owner may have shut it down, and any call would then start another.
                if not is_running(None):
                    raise ConnectionError("it was shut down")
                listener(tasks.exchange(commands))
            if is_running(None):
                tasks.cancel_all()
        except Exception as error:
            listener(lost(None, first_line(error)))


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__
