"""The data files that the user's code reads as it loads, which are part of its input."""

import hashlib
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

from hbmo.user_code.ownership import is_installed, is_users

_SYSTEM_FOLDERS = ("/dev/", "/etc/", "/proc/", "/sys/", "/usr/lib/", "/usr/share/")
_CACHE_FOLDERS = {"__pycache__", ".cache", ".config"}

Reads = dict[str, set[Path]]
"""By the module whose top level read them, or else under the empty name."""

_watch: ContextVar[tuple[Reads, FrameType] | None] = ContextVar("watch", default=None)


@contextmanager
def watching_reads() -> Iterator[Reads]:
    _listen()
    reads: Reads = {}
    token = _watch.set((reads, sys._getframe(2)))
    try:
        yield reads
    finally:
        _watch.reset(token)


def content_digests(files: Iterable[Path]) -> list[str]:
    """Sorted, so that the files' names and places do not count."""
    digests = []
    for path in files:
        if path.is_file():
            with path.open("rb") as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return sorted(digests)


@cache
def _listen() -> None:
    sys.addaudithook(_note)


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or (watch := _watch.get()) is None:
        return
    (reads, watcher), (file, _, flags) = watch, arguments
    if isinstance(file, int) or flags & (os.O_WRONLY | os.O_RDWR):
        return
    path = Path(os.fsdecode(file)).absolute()
    if not _is_data(path):
        return
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame is not watcher and frame.f_code.co_name != "<module>":
        frame = frame.f_back
    if frame is None or frame is watcher:
        reads.setdefault("", set()).add(path)
    elif is_users(name := frame.f_globals.get("__name__"), frame.f_code.co_filename):
        reads.setdefault(str(name), set()).add(path)


def _is_data(path: Path) -> bool:
    return not (
        path.suffix in (".py", ".pyc")
        or is_installed(str(path))
        or str(path).startswith(_SYSTEM_FOLDERS)
        or _CACHE_FOLDERS.intersection(path.parts)
    )
