"""Where OpenDSS runs: the one thread that may touch our context, and a process that may crash.

OpenDSS keeps a heap for each thread. Once a thread that has used it ends, a call from another can
crash the process. So ours lives as long as the process does, and callers hand it their work.

Some faults in users' scripts crash OpenDSS, so a second process runs them first. Run as a program,
this is that process. It serves until its input closes.
"""

import ctypes
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from importlib import import_module
from itertools import count, takewhile
from queue import SimpleQueue
from threading import Lock, Thread
from typing import Any, TypeVar

from hbmo_problems.errors import InputError

_Result = TypeVar("_Result")
_Tasks = SimpleQueue[tuple[Callable[[Any], Any], Future[Any]]]

_TURN = Lock()


def with_engine(task: Callable[[Any], _Result]) -> _Result:
    """Run `task` on the context, and wait for it. Tasks take turns, and keep no hold on it."""
    result: Future[_Result] = Future()
    _tasks(os.getpid()).put((task, result))
    return result.result()


def guarded(task: Callable[[Any, Callable[[str], None]], _Result]) -> _Result:
    """The result of `task`, which gets a context and a function to say which place it has reached.

    A crash is raised as an `InputError` that names that place.
    """
    with _TURN:
        # An earlier script may have damaged the process, so a crash counts only in a new one.
        for _ in range(2):
            if _process(os.getpid()).poll() is not None:
                _process.cache_clear()
            kind, outcome = _last_message(_process(os.getpid()), pickle.dumps(task))
            if kind != "place":
                break
    if kind == "result":
        return outcome
    if kind == "error":
        raise outcome
    raise InputError(
        f"{outcome}: OpenDSS crashes here. Look for a missing or impossible number, such as a "
        "count of conductors, in this line and in what it uses."
    )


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
                context = _new_context()
            result.set_result(task(context))
        except BaseException as error:
            result.set_exception(error)


def _new_context() -> Any:
    """A context that leaves alone any circuit that the user's program has open."""
    _load_library()
    import opendssdirect

    # These hold for the whole process. A new context would otherwise change its directory.
    basic = opendssdirect.Basic
    for allow in (basic.AllowChangeDir, basic.AllowDOScmd, basic.AllowEditor, basic.AllowForms):
        allow(False)
    return opendssdirect.NewContext()


def _load_library() -> None:
    """With an environment that stays where it is.

    OpenDSS keeps the address that the list of variables has now, and reads there whenever a thread
    first calls it, as the main one does at exit. The C library frees a list of its own making when
    a variable is added, but never one that it was given.
    """
    if sys.platform == "linux":
        libc, pointer = ctypes.PyDLL(None), ctypes.c_void_p
        libc.calloc.restype = pointer
        environ = pointer.in_dll(libc, "environ")
        variables = ctypes.cast(environ, ctypes.POINTER(pointer))
        entries = list(takewhile(bool, (variables[at] for at in count())))
        copy = libc.calloc(len(entries) + 1, ctypes.sizeof(pointer))
        (pointer * len(entries)).from_address(copy)[:] = entries
        environ.value = copy
    # Ahead of the slow imports, during which another thread might add a variable.
    import_module("dss_python_backend")


def _last_message(process: "subprocess.Popen[bytes]", task: bytes) -> tuple[str, Any]:
    assert process.stdin is not None
    assert process.stdout is not None
    kind, content = "place", None
    try:
        with suppress(BrokenPipeError):
            process.stdin.write(task)
            process.stdin.flush()
        while kind == "place":
            kind, content = pickle.load(process.stdout)
    except (EOFError, pickle.UnpicklingError):
        process.communicate()
        if content is None:
            status = process.returncode
            raise RuntimeError(f"OpenDSS could not be started: exit status {status}") from None
    except BaseException:
        # Its answers would be taken for those to the next task.
        process.kill()
        process.wait()
        raise
    return kind, content


@cache
def _process(parent: int) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )


def _serve_parent() -> None:
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    # OpenDSS may print.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def send(kind: str, content: object) -> None:
        pickle.dump((kind, content), answers)
        answers.flush()

    dss = _new_context()
    while sys.stdin.buffer.peek():  # type: ignore[union-attr]
        task = pickle.load(sys.stdin.buffer)
        outcome: tuple[str, object]
        try:
            outcome = "result", task(dss, lambda place: send("place", place))
        except Exception as error:
            outcome = "error", error
        dss.Command("clear")
        send(*outcome)


if __name__ == "__main__":
    _serve_parent()
