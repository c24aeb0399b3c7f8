"""Epochs as Ray tasks, from bytes to bytes. Placement, transport and retries are Ray's."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from hbmo_experiments.cluster.errors import EpochError, SearchError
from hbmo_experiments.machine import search_versions


class RayTransport:
    """The `Transport` of a process that has joined Ray."""

    def __init__(self, *, check_nodes: bool) -> None:
        entry = _entry(search_versions() if check_nodes else None)
        self._remote = ray.remote(enable_task_events=False)(entry)
        self._awaited: list[Any] = []

    def cpus(self) -> int:
        return int(ray.cluster_resources().get("CPU", 0))

    def put(self, job_data: bytes) -> Any:
        return ray.put(job_data)

    def start(self, key: str, job_data: Any, epochs: bytes) -> Any:
        self._awaited.append(self._remote.remote(key, job_data, epochs))
        return self._awaited[-1]

    def finished(self, tasks: Sequence[Any], timeout_seconds: float) -> list[Any]:
        self._awaited = list(tasks)
        done, _ = ray.wait(tasks, timeout=timeout_seconds)
        return done and ray.wait(tasks, num_returns=len(tasks), timeout=0)[0]

    def answer(self, task: Any) -> bytes:
        try:
            answer = ray.get(task)
        except RayTaskError as error:
            raise SearchError(re.sub(r"\x1b\[\d+m", "", error.traceback_str).strip()) from None
        except RayError as error:
            reason = str(error).strip().partition("\n")[0]
            raise EpochError(f"Ray gave up on an epoch: {reason}") from None
        if isinstance(answer, str):
            raise EpochError(answer)
        return answer

    def cancel(self) -> None:
        """Frees the CPUs of a Ray that stays. Its workers live on: they may hold others' data."""
        while self._awaited:
            ray.cancel(self._awaited.pop())


def _entry(expected: dict[str, str] | None) -> Callable[[str, bytes, bytes], bytes | str]:
    # Being nested, this travels by value, and so can speak for a node that lacks the package.
    def epoch(job_key: str, job_data: bytes, epochs: bytes) -> bytes | str:
        import socket
        import sys

        node = f"The Ray node {socket.gethostname()} (with {sys.executable})"
        cure = "Install the driver's versions on every node, and start Ray there again."
        try:
            from hbmo_experiments.cluster.worker import work
            from hbmo_experiments.machine import search_versions
        except ImportError as error:
            return f"{node} lacks hbmo-lab or part of it: {error}. {cure}"
        if expected and (found := search_versions()) != expected:
            differences = ", ".join(
                f"{name} {found.get(name)} where the driver has {version}"
                for name, version in expected.items()
                if found.get(name) != version
            )
            return f"{node} has another version of hbmo-lab: {differences}. {cure}"
        return work(job_key, job_data, epochs)

    return epoch
