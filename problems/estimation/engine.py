"""Our OpenDSS context, and the one thread that may touch it.

OpenDSS keeps a heap for each thread. Once a thread that has used it ends, a call from another can
crash the process. So ours lives as long as the process does, and callers hand it their work.
"""

import os
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

_Result = TypeVar("_Result")
_Tasks = SimpleQueue[tuple[Callable[[Any], Any], Future[Any]]]


def with_engine(task: Callable[[Any], _Result]) -> _Result:
    """Run `task` on the context, and wait for it. Tasks take turns, and keep no hold on it."""
    result: Future[_Result] = Future()
    _tasks(os.getpid()).put((task, result))
    return result.result()


@cache
def _tasks(process: int) -> _Tasks:
    """One for each process, since a fork inherits no threads."""
    tasks: _Tasks = SimpleQueue()
    # Not an executor, whose thread would end before OpenDSS cleans up at exit.
    Thread(target=_serve, args=(tasks,), name=f"opendss-{process}", daemon=True).start()
    return tasks


def _serve(tasks: _Tasks) -> None:
    context = None
    while True:
        task, result = tasks.get()
        try:
            if context is None:
                context = new_context()
            result.set_result(task(context))
        except BaseException as error:
            result.set_exception(error)


def new_context() -> Any:
    """A context that leaves alone any circuit that the user's program has open."""
    import opendssdirect

    # These hold for the whole process. A new context would otherwise change its directory.
    basic = opendssdirect.Basic
    for allow in (basic.AllowChangeDir, basic.AllowDOScmd, basic.AllowEditor, basic.AllowForms):
        allow(False)
    return opendssdirect.NewContext()
