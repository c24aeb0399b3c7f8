"""The executor: it starts the workers once, and runs jobs on them."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, closing
from importlib import import_module

from hbmo.compiling import load_kernels
from hbmo_experiments.background import Background
from hbmo_experiments.cluster.connection import Connection, Transport
from hbmo_experiments.config.schema import RaySettings
from hbmo_experiments.jobs.scheduler import Scheduler, Watcher
from hbmo_experiments.jobs.search import BaseJob
from hbmo_experiments.machine import usable_cpus
from hbmo_experiments.signals import signals

_POLL_SECONDS = 0.05


class Executor:
    """Ray's workers, and the thread that verifies and writes. Both start at the first need."""

    def __init__(
        self, connect: Callable[[str | None, int], Connection], closing_seconds: float = 0.0
    ) -> None:
        """`connect` takes `ray.address` and the CPUs of a private Ray.

        `close` waits `closing_seconds` for a file that is being written.
        """
        self._connect = connect
        self._closing_seconds = closing_seconds
        self._stack = ExitStack()
        self._started: tuple[Transport, Background] | None = None

    def run(
        self,
        jobs: Sequence[BaseJob],
        watcher: Watcher,
        most_islands: int,
        warn: Callable[[str], None],
    ) -> None:
        """Starts with the first job's `ray` settings, and at most `most_islands` CPUs."""
        if self._started is None:
            connection = self._connected(jobs[0].plan.config.ray, most_islands, warn)
            self._started = self._start(connection, jobs, watcher.tick)
        Scheduler(jobs, *self._started, watcher).run()

    def close(self) -> None:
        self._started = None
        self._stack.close()

    def _connected(
        self, settings: RaySettings, most_islands: int, warn: Callable[[str], None]
    ) -> Connection:
        usable, asked = usable_cpus(), settings.cpus
        cpus = max(min(asked or usable, usable, most_islands), 1)
        connection = self._stack.enter_context(closing(self._connect(settings.address, cpus)))
        if asked and not connection.is_private:
            warn("ray.cpus sizes a private Ray. On a cluster, hbmo uses the CPUs that are there.")
        elif asked and asked > usable:
            warn(f"ray.cpus is {asked}, but this process may use only {usable}, so it does.")
        return connection

    def _start(
        self, ray: Connection, jobs: Sequence[BaseJob], tick: Callable[[str], None]
    ) -> tuple[Transport, Background]:
        background = Background()
        self._stack.callback(background.close, self._closing_seconds)
        cases = {id(job.plan.case): job.plan.case for job in jobs}.values()
        # Compiled here once, the kernels reach this machine's workers through the disk cache.
        # A fault in any of these comes up again in the job that it belongs to.
        background.submit(load_kernels)
        compiled = [background.submit(case.load_kernels) for case in cases][-1]
        for case in cases:
            background.submit(case.load_verifier)
        background.submit(lambda: import_module("hbmo_tracking.plots"))
        _wait_for(ray.ready, "starting Ray" if ray.is_private else "joining Ray", tick)
        ray.ready.result()
        _wait_for(compiled, "compiling the kernels, which the next job finds ready", tick)
        return ray.transport(), background


def _wait_for(future: Future[None], activity: str, tick: Callable[[str], None]) -> None:
    while not wait([future], timeout=_POLL_SECONDS).done:
        tick(activity)
        signals.check()
