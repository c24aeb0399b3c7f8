"""Connections to Ray: a private one that we start, the user's cluster, or a script's own."""

import os
import secrets
import socket
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import IO, Any, Protocol, cast
from urllib.parse import urlsplit

from hbmo_experiments.background import Background
from hbmo_experiments.cluster.errors import ClusterError
from hbmo_problems.errors import InputError
from hbmo_tracking.export.address import public_address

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
# At Ray's own low priority a busy worker's core looks idle, and other work is put on it.
_PRIVATE_SETTINGS = {"RAY_worker_niceness": "0"}
# Ray's own values try a dead address for minutes.
_IMPATIENT_SETTINGS = {"RAY_NUM_REDIS_GET_RETRIES": "1", "RAY_py_gcs_connect_timeout_s": "5"}
_KNOCK_SECONDS = 5
_LEAVE_SECONDS = 1.0


class Transport(Protocol):
    """What the scheduler asks of Ray, whichever process talks to it. Tasks are references."""

    def cpus(self) -> int: ...

    def put(self, job_data: bytes) -> Any:
        """A reference, which keeps the data in Ray's object store."""

    def start(self, key: str, job_data: Any, epochs: bytes) -> Any: ...

    def finished(self, tasks: Sequence[Any], timeout_seconds: float) -> list[Any]:
        """Waits for one task, and returns all that are then done."""

    def answer(self, task: Any) -> bytes:
        """Raises `EpochError`."""


class Connection(Protocol):
    """A way to a Ray."""

    is_private: bool
    ready: Future[None]
    """Done once Ray can take tasks, or holds a `ClusterError`."""

    def transport(self) -> Transport: ...

    def close(self) -> None: ...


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


class DirectConnection:
    """A connection for a process of our own, whose environment it changes."""

    def __init__(self, address: str | None, cpus: int) -> None:
        self.is_private = address is None
        self._supervisor: subprocess.Popen[str] | None = None
        self._thread = Background()
        os.environ.update(QUIET_SETTINGS)
        if address is None:
            token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
            os.environ.update(LOOPBACK_SETTINGS | _PRIVATE_SETTINGS | token)
            os.environ.pop("RAY_ADDRESS", None)
            self._supervisor = subprocess.Popen(
                [sys.executable, "-P", "-m", "hbmo_experiments.cluster.ray_supervisor", str(cpus)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                text=True,
                start_new_session=True,
            )
            self.ready = self._thread.submit(self._join_private)
        else:
            self.ready = self._thread.submit(lambda: _join_cluster(address))

    def transport(self) -> Transport:
        # This imports Ray, which reads the connection's settings as it is imported.
        from hbmo_experiments.cluster.transport import RayTransport

        return RayTransport(check_nodes=not self.is_private)

    def close(self, supervisor_seconds: float = _LEAVE_SECONDS) -> None:
        if self.ready.done() and not self.ready.exception():
            import ray

            # Leaving a Ray that has died can hang.
            wait([self._thread.submit(ray.shutdown)], timeout=_LEAVE_SECONDS)
        self._thread.close()
        if self._supervisor is not None:
            cast(IO[str], self._supervisor.stdin).close()
            with suppress(subprocess.TimeoutExpired):
                self._supervisor.wait(supervisor_seconds)

    def _join_private(self) -> None:
        import ray  # noqa: F401  # While the supervisor is starting.

        report = cast(IO[str], cast("subprocess.Popen[str]", self._supervisor).stdout)
        if not (address := report.readline().strip()):
            raise ClusterError(f"The private Ray did not start.\n{report.read()}".strip())
        _join(address)


def _join_cluster(address: str) -> None:
    settings = dict(_IMPATIENT_SETTINGS)
    if place := host_and_port(address):
        if place[0] in ("localhost", "::1") or place[0].startswith("127."):
            settings |= LOOPBACK_SETTINGS
        try:
            socket.create_connection(place, timeout=_KNOCK_SECONDS).close()
        except OSError as error:
            raise _unreachable(address, error.strerror or str(error)) from None
    os.environ.update(settings | dict(os.environ))
    try:
        _join(address)
    except Exception as error:
        raise _unreachable(address, str(error).strip().partition("\n")[0].rstrip(".")) from None


def _unreachable(address: str, reason: str) -> ClusterError:
    return ClusterError(
        f"Cannot join Ray at {address}: {reason}. Check with `ray status` that the cluster is up "
        "and that this machine is one of its nodes, or leave ray.address out to use a private Ray."
    )


def _join(address: str) -> None:
    import ray
    from ray.job_config import JobConfig

    # Else Ray puts the working directory first on the workers' path, where a user's `random.py`
    # or an old checkout would stand in for the installed module.
    config = JobConfig(_client_job=True)
    ray.init(address=address, job_config=config, logging_level="ERROR")


def is_running(address: str | None) -> bool:
    """Whether this process is in a Ray, and `ray.address` names no other. Imports nothing."""
    ray = sys.modules.get("ray")
    if ray is None or not ray.is_initialized():
        return False
    return address in (None, "auto") or address == ray.get_runtime_context().gcs_address


class BorrowedConnection:
    """The Ray that this process has joined by itself, which is used and left as it is."""

    is_private = False

    def __init__(self) -> None:
        from hbmo_experiments.cluster.transport import RayTransport

        self._transport = RayTransport(check_nodes=True)
        self.ready = Future[None]()
        self.ready.set_result(None)

    def transport(self) -> Transport:
        return self._transport

    def close(self) -> None:
        # Its owner may have shut it down meanwhile.
        if is_running(None):
            with suppress(Exception):
                self._transport.cancel()
