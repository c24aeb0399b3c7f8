"""Ray and the driver's desk: started at the first need, and kept for all searches that follow."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, closing
from importlib import import_module

from hbmo.workers.compiling import load_kernels
from hbmo_experiments.background import Background
from hbmo_experiments.caller import calling_script
from hbmo_experiments.cluster.connection import Connection
from hbmo_experiments.cluster.relay import Relay
from hbmo_experiments.cluster.running import RunningRay, is_running
from hbmo_experiments.cluster.tasks import Link, Tasks
from hbmo_experiments.config.schema import RaySettings
from hbmo_experiments.jobs.scheduler import Scheduler, Watcher
from hbmo_experiments.jobs.search import Search
from hbmo_experiments.machine import usable_cpus
from hbmo_experiments.signals import signals
from hbmo_experiments.terminal.messages import warn

_POLL_SECONDS = 0.05
# A script lives on after a stop, and the desk should not write in its folder behind its back.
_DESK_SECONDS = 5.0


class Workshop:
    def __init__(self, settings: RaySettings, most_islands: int) -> None:
        """No more CPUs are taken than `most_islands`, the most that can search at once."""
        self._settings = settings
        self._most_islands = most_islands
        self._stack = ExitStack()
        self._started: tuple[Tasks, Background] | None = None

    def run(self, searches: Sequence[Search], watcher: Watcher) -> None:
        self._started = self._started or self._start(searches, watcher.tick)
        Scheduler(searches, *self._started, watcher).run()

    def close(self) -> None:
        self._stack.close()

    def _start(
        self, searches: Sequence[Search], tick: Callable[[str], None]
    ) -> tuple[Tasks, Background]:
        ray, desk = self._stack.enter_context(closing(self._link())), Background()
        self._stack.callback(desk.close, _DESK_SECONDS if calling_script.get() else 0.0)
        cases = {id(search.plan.case): search.plan.case for search in searches}.values()
        # Compiled here once, the kernels reach this machine's workers through the disk cache.
        # A fault in any of these comes up again in the job that it belongs to.
        desk.submit(load_kernels)
        compiled = [desk.submit(case.load_kernels) for case in cases][-1]
        for case in cases:
            desk.submit(case.load_verifier)
        desk.submit(lambda: import_module("hbmo_tracking.plots"))
        _wait_for(ray.ready, "starting Ray" if ray.is_private else "joining Ray", tick)
        ray.ready.result()
        _wait_for(compiled, "compiling the kernels, which the next job finds ready", tick)
        return Tasks(ray.transport()), desk

    def _link(self) -> Link:
        address, is_for_script = self._settings.address, calling_script.get() is not None
        is_borrowed = is_for_script and is_running(address)
        cpus = self._cpus(is_private=address is None and not is_borrowed)
        if is_borrowed:
            return RunningRay()
        return Relay(address, cpus) if is_for_script else Connection(address, cpus)

    def _cpus(self, *, is_private: bool) -> int:
        usable, asked = usable_cpus(), self._settings.cpus
        if asked and not is_private:
            warn("ray.cpus sizes a private Ray. On a cluster, hbmo uses the CPUs that are there.")
        elif asked and asked > usable:
            warn(f"ray.cpus is {asked}, but this process may use only {usable}, so it does.")
        return max(min(asked or usable, usable, self._most_islands), 1)


def _wait_for(future: Future[None], activity: str, tick: Callable[[str], None]) -> None:
    while not wait([future], timeout=_POLL_SECONDS).done:
        tick(activity)
        signals.check()
