"""Starting a private Ray or joining the user's, in the background."""

import os
import secrets
import socket
import subprocess
import sys
from concurrent.futures import wait
from contextlib import suppress
from typing import IO, TYPE_CHECKING, cast
from urllib.parse import urlsplit

from hbmo_experiments.background import Background
from hbmo_problems.errors import InputError
from hbmo_tracking.export.address import public_address

if TYPE_CHECKING:
    from hbmo_experiments.cluster.tasks import Transport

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


class ClusterError(Exception):
    """Ray cannot be used. The message says why, and what to do."""


def host_and_port(address: str) -> tuple[str, int] | None:
    """None for `auto`, which is a Ray that runs on this machine."""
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


class Connection:
    """A `Link` for a process of our own, whose environment it changes."""

    def __init__(self, address: str | None, cpus: int) -> None:
        self.is_private = address is None
        self._keeper: subprocess.Popen[str] | None = None
        self._thread = Background()
        os.environ.update(QUIET_SETTINGS)
        if address is None:
            token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
            os.environ.update(LOOPBACK_SETTINGS | _PRIVATE_SETTINGS | token)
            os.environ.pop("RAY_ADDRESS", None)
            self._keeper = subprocess.Popen(
                [sys.executable, "-P", "-m", "hbmo_experiments.cluster.keeper", str(cpus)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                text=True,
                start_new_session=True,
            )
            self.ready = self._thread.submit(self._join_private)
        else:
            self.ready = self._thread.submit(lambda: _join_cluster(address))

    def transport(self) -> "Transport":
        # This imports Ray, which reads the connection's settings as it is imported.
        from hbmo_experiments.cluster.transport import RayTransport

        return RayTransport(check_nodes=not self.is_private)

    def close(self, keeper_seconds: float = _LEAVE_SECONDS) -> None:
        if self.ready.done() and not self.ready.exception():
            import ray

            # Leaving a Ray that has died can hang.
            wait([self._thread.submit(ray.shutdown)], timeout=_LEAVE_SECONDS)
        self._thread.close()
        if self._keeper is not None:
            cast(IO[str], self._keeper.stdin).close()
            with suppress(subprocess.TimeoutExpired):
                self._keeper.wait(keeper_seconds)

    def _join_private(self) -> None:
        import ray  # noqa: F401  # While the keeper is starting.

        report = cast(IO[str], cast("subprocess.Popen[str]", self._keeper).stdout)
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
