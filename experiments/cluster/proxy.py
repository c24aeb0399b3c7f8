"""The process that joins Ray in the driver's place.

Ray reads its settings and token once in a process, takes over its logging and hooks, and ends it
from native code if the head is lost. None of that may happen to the driver, or to a notebook.

The first request gives `ray.address` and the CPUs of a private Ray, and each later one is a list of
commands. All are answered by a `Report` or a `ClusterError`. It ends on None, or with the driver.
"""

import io
import os
import pickle
import re
import secrets
import socket
import subprocess
import sys
from contextlib import suppress
from queue import SimpleQueue
from threading import Lock, Thread
from typing import IO, Any, NoReturn, cast

import psutil

from hbmo_experiments.cluster.connection import (
    LOOPBACK_SETTINGS,
    QUIET_SETTINGS,
    first_line,
    host_and_port,
    lost,
    unreachable,
)
from hbmo_experiments.cluster.errors import ClusterError
from hbmo_experiments.cluster.messages import Printed
from hbmo_tracking.processes import pipes_to_parent, start_module

# At Ray's own low priority a busy worker's core looks idle, and other work is put on it.
_PRIVATE_SETTINGS = {
    "RAY_worker_niceness": "0",
    "RAY_AUTH_MODE": "token",
}
# On a busy machine, or from a network's disk, Ray's processes miss its own limits on their start.
_PATIENT_SETTINGS = {
    "RAY_gcs_server_port_wait_time_s": "600",
    "RAY_raylet_start_wait_time_s": "600",
    "RAY_worker_register_timeout_seconds": "600",
    "RAY_agent_register_timeout_ms": "600000",
    "RAY_health_check_initial_delay_ms": "600000",
}
# Ray's own values try a dead address for minutes.
_IMPATIENT_SETTINGS = {"RAY_NUM_REDIS_GET_RETRIES": "1", "RAY_py_gcs_connect_timeout_s": "5"}
_FRUGAL_SETTINGS = {
    # Ray would hand each worker back after half a second, and ask for them again one at a time.
    "RAY_worker_lease_timeout_milliseconds": "10000",
    "RAY_max_pending_lease_requests_per_scheduling_category": "32",
    # Their timers cost more than the tasks of a slow sweep.
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
}
_START_ATTEMPTS = 3
_KNOCK_SECONDS = 5
_LEAVE_SECONDS = 0.8


class _Driver:
    """The pipe to the driver, for any thread."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe, self._lock = pipe, Lock()

    def tell(self, message: object) -> None:
        with self._lock, suppress(OSError):
            pickle.dump(message, self._pipe)
            self._pipe.flush()


class _RelayedStream(io.TextIOBase):
    """Where Ray prints what the workers have printed."""

    def __init__(self, name: str, driver: _Driver) -> None:
        self._name, self._driver = name, driver

    def write(self, text: str) -> int:
        self._driver.tell(Printed(self._name, text))
        return len(text)


class _PrivateRay:
    """A Ray on loopback with a random token, which a supervisor owns."""

    def __init__(self, cpus: int) -> None:
        token = {"RAY_AUTH_TOKEN": secrets.token_hex(32)}
        os.environ.update(LOOPBACK_SETTINGS | _PRIVATE_SETTINGS | _PATIENT_SETTINGS | token)
        os.environ.pop("RAY_ADDRESS", None)
        self._cpus = cpus
        self._supervisor = self._started()

    def address(self) -> str:
        """Waits until it is up. Raises `ClusterError`."""
        import ray  # noqa: F401  # While the supervisor is starting.

        for attempts_left in reversed(range(_START_ATTEMPTS)):
            report = cast(IO[bytes], self._supervisor.stdout).read().decode(errors="replace")
            address, _, reason = report.partition("\n")
            if address:
                return address
            # Some of Ray's limits are fixed, and another program may have taken one of its ports.
            if not attempts_left or not re.search("(?i)timed out|has died", reason):
                break
            self.end()
            self._supervisor = self._started()
        raise unreachable(None, reason.strip() or "its supervisor has ended.")

    def report_loss(self, driver: _Driver) -> None:
        """Waits for it. Ray itself may take many minutes to notice."""
        self._supervisor.wait()
        if not cast(IO[bytes], self._supervisor.stdin).closed:
            driver.tell(lost(None, "one of its servers has died"))

    def end(self) -> None:
        with suppress(OSError):
            cast(IO[bytes], self._supervisor.stdin).close()
        self._supervisor.wait()

    def _started(self) -> "subprocess.Popen[bytes]":
        supervisor = start_module("hbmo_experiments.cluster.ray_supervisor", os.environ)
        pipe = cast(IO[bytes], supervisor.stdin)
        pipe.write(b"%d\n" % self._cpus)
        pipe.flush()
        return supervisor


def _prepare_to_join(address: str) -> None:
    """Raises `ClusterError` for what Ray would take a minute to find, or would crash on."""
    settings = dict(_IMPATIENT_SETTINGS)
    if place := host_and_port(address):
        if place[0] in ("localhost", "::1") or place[0].startswith("127."):
            settings |= LOOPBACK_SETTINGS
        try:
            socket.create_connection(place, timeout=_KNOCK_SECONDS).close()
        except OSError as error:
            raise unreachable(address, error.strerror or str(error)) from None
    if not any(str(p.info["name"]).startswith("raylet") for p in psutil.process_iter(["name"])):
        head = address if place else "HOST:PORT"
        raise ClusterError(
            f"Cannot join Ray at {address}: this machine is not one of its nodes. Run hbmo on a "
            f"node, or make this machine one with `ray start --address={head} --num-cpus=0`."
        )
    os.environ.update(settings | dict(os.environ))


def _join(address: str) -> None:
    import ray
    from ray.job_config import JobConfig

    # Else Ray puts the working directory first on the workers' path, where a user's `random.py`
    # or an old checkout would stand in for the installed module.
    config = JobConfig(_client_job=True)
    ray.init(address=address, job_config=config, logging_level="ERROR")


def _serve(
    address: str | None,
    private: _PrivateRay | None,
    requests: SimpleQueue[Any],
    driver: _Driver,
) -> None:
    error_for = unreachable
    try:
        if address is not None:
            _prepare_to_join(address)
        _join(private.address() if private else cast(str, address))
        if private:
            Thread(target=private.report_loss, args=(driver,), daemon=True).start()
        from hbmo_experiments.cluster.ray_tasks import RayTasks

        tasks, error_for = RayTasks(check_nodes=address is not None), lost
        driver.tell(tasks.exchange([]))
        while True:
            driver.tell(tasks.exchange(requests.get()))
    except ClusterError as error:
        driver.tell(error)
    # Ray's own exceptions would bring Ray into the driver.
    except (Exception, SystemExit) as error:
        driver.tell(error_for(address, first_line(error)))


def _leave(private: _PrivateRay | None) -> NoReturn:
    if private is not None:
        private.end()
    elif shutdown := getattr(sys.modules.get("ray"), "shutdown", None):
        # Leaving a Ray that has died can hang.
        (leaving := Thread(target=shutdown, daemon=True)).start()
        leaving.join(_LEAVE_SECONDS)
    os._exit(0)


def main() -> None:
    incoming, outgoing = pipes_to_parent()
    driver, requests = _Driver(outgoing), SimpleQueue[Any]()
    sys.stdout, sys.stderr = (_RelayedStream(name, driver) for name in ("stdout", "stderr"))
    address, cpus = pickle.load(incoming)
    os.environ.update(_FRUGAL_SETTINGS | dict(os.environ) | QUIET_SETTINGS)
    private = _PrivateRay(cpus) if address is None else None
    # Any call to Ray can hang, and this thread must stay free to end the process.
    Thread(target=_serve, args=(address, private, requests, driver), daemon=True).start()
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while (request := pickle.load(incoming)) is not None:
            requests.put(request)
    _leave(private)


if __name__ == "__main__":
    main()
