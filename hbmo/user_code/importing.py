"""Importing the user's modules from folders off Python's path, and noting the files they read.

They are looked in last, so that a user's `random.py` never stands in for an installed module.
"""

import ast
import hashlib
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from importlib import import_module, invalidate_caches
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec, resolve_name, spec_from_file_location
from pathlib import Path
from types import CodeType, FrameType, ModuleType
from typing import Any

from hbmo.user_code.ownership import is_installed, is_users, is_users_module

_ALIAS = "_users_"
_SYSTEM_FOLDERS = ("/dev/", "/etc/", "/proc/", "/sys/", "/usr/lib/", "/usr/share/")
_CACHE_FOLDERS = {"__pycache__", ".cache", ".config"}

Reads = dict[str, set[Path]]
"""By the module whose top level read them, or else under the empty name."""

_watch: ContextVar[tuple[Reads, FrameType] | None] = ContextVar("watch", default=None)


@dataclass(frozen=True)
class ModuleSource:
    """The source of one of the user's modules."""

    file: str
    text: bytes
    is_package: bool


@dataclass(frozen=True)
class _Imported:
    files: Sequence[Path]
    """Its source, and then the data that it read."""
    stamps: list[tuple[int, int]]
    digests: list[str]

    @classmethod
    def of(cls, files: Sequence[Path]) -> "_Imported":
        return cls(files, _stamps(files), content_digests(files))


class _FreshLoader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        # Cached bytecode misses an edit that keeps the file's size and its second.
        return self.source_to_code(self.get_data(self.path), self.path)


class _Finder:
    def __init__(self) -> None:
        self.folders: list[Path] = []
        self.aliases: dict[str, Path] = {}

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        spec = None
        if name in self.aliases:
            spec = spec_from_file_location(name, self.aliases[name])
        elif path is None:
            spec = PathFinder.find_spec(name, [str(folder) for folder in self.folders])
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _FreshLoader(name, spec.loader.path)
        return spec


_finder = _Finder()
_imported: dict[str, _Imported] = {}
_sources: dict[str, dict[str, ModuleSource]] = {}


def import_users(name: str, folders: Sequence[Path]) -> ModuleType:
    """An installed module, or else one in these folders, as its files now stand."""
    _look_in(folders)
    known = set(sys.modules)
    with watching_reads() as reads:
        try:
            return import_module(name)
        finally:
            for new in set(sys.modules) - known:
                if is_users_module(module := sys.modules[new]):
                    _imported[new] = _Imported.of([Path(str(module.__file__)), *reads.get(new, ())])


def import_file(file: Path) -> ModuleType:
    """Under its own name if that is free. Its neighbours can be imported too."""
    _look_in([file.parent])
    name = file.stem
    if not (name.isidentifier() and (spec := _spec_of(name)) and _is_at(spec, file)):
        name = _ALIAS + "".join(c if c.isalnum() else "_" for c in name)
        if _finder.aliases.setdefault(name, file) != file:
            _forget()
        _finder.aliases[name] = file
    return import_users(name, [file.parent])


def sources_of(name: str) -> dict[str, ModuleSource]:
    """Of this module and all the user's others that it imports, at its top or in a function."""
    if name not in _sources and was_imported_here(name):
        # What is edited while a job runs must not reach it.
        _sources[name] = _read_sources(name)
    return _sources[name] if name in _sources else _read_sources(name)


def _read_sources(name: str) -> dict[str, ModuleSource]:
    sources, seen, waiting = {}, set(), [name]
    while waiting:
        if (name := waiting.pop()) in seen or not name:
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])
        if (spec := _spec_of(name)) and (source := _source_at(spec)):
            sources[name] = source
            waiting += _imports_in(source, name if source.is_package else name.rpartition(".")[0])
    return sources


def source_digest(name: str) -> str:
    """Of a module, its local imports, and the data that those read if they were imported here."""
    digests = []
    for module, source in sources_of(name).items():
        imported = _imported.get(module) or _Imported.of([Path(source.file)])
        digests += imported.digests
        if was_imported_here(name) and module not in sys.modules:
            # A function will import it.
            _imported[module] = imported
    return hashlib.sha256("".join(sorted(digests)).encode()).hexdigest()


def was_imported_here(name: str) -> bool:
    """If not, its files may no longer say what it holds."""
    return name in _imported


def is_on_path(name: str) -> bool:
    return PathFinder.find_spec(name.partition(".")[0]) is not None


def _look_in(folders: Sequence[Path]) -> None:
    """Forgets the modules that were imported here, if any would now be read differently."""
    if _finder not in sys.meta_path:
        sys.meta_path.append(_finder)
    invalidate_caches()
    _finder.folders = list(dict.fromkeys([*folders, *_finder.folders]))
    if any(_is_stale(name, imported, folders) for name, imported in _imported.items()):
        _forget()


def _forget() -> None:
    for name in _imported:
        sys.modules.pop(name, None)
    _imported.clear()
    _sources.clear()


def _is_stale(name: str, imported: _Imported, folders: Sequence[Path]) -> bool:
    nearer = None if "." in name else PathFinder.find_spec(name, list(map(str, folders)))
    moved = nearer and nearer.origin and not _is_at(nearer, imported.files[0])
    return bool(moved) or _stamps(imported.files) != imported.stamps


def _stamps(files: Sequence[Path]) -> list[tuple[int, int]]:
    return [(s.st_mtime_ns, s.st_size) for s in (file.stat() for file in files if file.is_file())]


def _is_at(spec: ModuleSpec, file: Path) -> bool:
    return spec.origin is not None and Path(spec.origin).resolve() == file.resolve()


def _spec_of(name: str) -> ModuleSpec | None:
    """Imports nothing."""
    parent = name.rpartition(".")[0]
    if name == "__main__" and is_users_module(script := sys.modules[name]):
        return spec_from_file_location(name, script.__file__)
    with suppress(ImportError, ValueError, KeyError):
        if name in sys.modules or not parent:
            return find_spec(name)
        if (spec := _spec_of(parent)) and spec.submodule_search_locations:
            return PathFinder.find_spec(name, list(spec.submodule_search_locations))
    return None


def _source_at(spec: ModuleSpec) -> ModuleSource | None:
    folders = list(spec.submodule_search_locations or ())
    if spec.origin is None and folders and is_users(spec.name, f"{folders[0]}/"):
        return ModuleSource(folders[0], b"", is_package=True)
    if is_users(spec.name, spec.origin) and str(spec.origin).endswith(".py"):
        with suppress(OSError):
            return ModuleSource(
                str(spec.origin), Path(str(spec.origin)).read_bytes(), bool(folders)
            )
    return None


def _imports_in(source: ModuleSource, package: str) -> Iterator[str]:
    try:
        tree = ast.parse(source.text)
    except (SyntaxError, ValueError):
        # Importing it will say so.
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)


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
