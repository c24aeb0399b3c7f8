"""Sending the user's code to nodes that lack the files.

Functions, classes and the globals that they use travel by value, so a module is not run again and
needs none of its data files. Sources go along too, for the imports that stand within functions.
"""

import inspect
import io
import linecache
import pickle
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, lru_cache
from importlib.machinery import ModuleSpec
from importlib.util import decode_source
from threading import Lock
from types import FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle

from hbmo.user_code.importing import Source, sources_of
from hbmo.user_code.ownership import is_users_module

_CACHED = type(cache(len))
_registry_lock = Lock()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # These would travel by name.
        if isinstance(value, _CACHED) and _travels(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


class _ShippedModules:
    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if (source := self.sources.get(name)) is None:
            return None
        loader: Any = self
        return ModuleSpec(name, loader, origin=source.file, is_package=source.is_package)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        source = self.sources[module.__name__]
        module.__file__ = source.file
        exec(compile(source.text, source.file, "exec", dont_inherit=True), vars(module))


_shipped = _ShippedModules()


def pack(value: object, modules: Iterable[str] = ()) -> bytes:
    """`modules` are those whose imports may be needed later. Raises whatever pickling does."""
    sources = {name: source for module in modules for name, source in sources_of(module).items()}
    with _registry_lock:
        registered = cloudpickle.list_registry_pickle_by_value()
        own = [
            module
            for name, module in list(sys.modules.items())
            if is_users_module(module) and module.__name__ == name and name not in registered
        ]
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        try:
            _Pickler(file := io.BytesIO()).dump(value)
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)
    return pickle.dumps((sources, file.getvalue()))


def pack_by_name(value: object) -> bytes:
    """For nodes that have the modules."""
    return pickle.dumps(({}, cloudpickle.dumps(value)))


def unpack(packed: bytes) -> Any:
    sources, content = pickle.loads(packed)
    if sources and _shipped not in sys.meta_path:
        sys.meta_path.append(_shipped)
    for name, source in sources.items():
        if _shipped.sources.get(name, source) != source:
            sys.modules.pop(name, None)
        _shipped.sources[name] = source
        # So that a fault shows its line.
        lines = decode_source(source.text).splitlines(keepends=True)
        linecache.cache[source.file] = (len(source.text), None, lines, source.file)
    return pickle.loads(content)


def _travels(module_name: str) -> bool:
    return module_name == "__main__" or is_users_module(sys.modules.get(module_name))


def _cached(function: Any, parameters: Any) -> Any:
    return lru_cache(**parameters)(function)


def culprit(value: object) -> str | None:
    """In words, the innermost attribute or global that keeps this from being packed."""
    found, seen = None, {id(value)}
    while failing := next(
        (part for part in _named_parts(value) if id(part[1]) not in seen and _fails(part[1])), None
    ):
        name, value = failing
        seen.add(id(value))
        found = f"`{name}`, a {type(value).__name__}," if name else found
    return found


def _fails(value: object) -> bool:
    try:
        pack(value)
    except Exception:
        return True
    return False


def _named_parts(value: Any) -> Iterable[tuple[str, object]]:
    if isinstance(value, FunctionType):
        names, scope = value.__code__.co_names, value.__globals__
        parts = [(name, scope[name]) for name in names if name in scope]
        with suppress(ValueError):
            parts += inspect.getclosurevars(value).nonlocals.items()
        return parts
    if isinstance(value, MethodType):
        return [("", value.__self__), ("", value.__func__)]
    if isinstance(value, dict | list | tuple):
        return [("", entry) for entry in (value.values() if isinstance(value, dict) else value)]
    return [*getattr(value, "__dict__", {}).items(), ("", type(value))]
