"""Pickling the user's functions, classes and modules by value.

So a module is not run again where it arrives, and needs none of the files that it read.
"""

import inspect
import io
import marshal
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from threading import RLock
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle

from hbmo.user_code.fingerprint import names_in
from hbmo.user_code.ownership import is_users_module
from hbmo.user_code.seeding import GENERATOR_TYPES, GLOBAL_GENERATORS

_CACHED = type(cache(len))
_IDENTITY = ("__name__", "__file__", "__package__")
_MACHINERY = ("__builtins__", "__loader__", "__path__", "__spec__")
_registry_lock = RLock()

arrived: dict[str, dict[str, Any]] = {}
"""By module, the globals that last came here by value: all, or those that its functions use."""


def by_value(value: object) -> bytes:
    """Raises whatever pickling does."""
    return _pickled(value)[0]


def generators_in(value: object) -> list[object]:
    """The random generators that would travel with it, in its attributes or its globals."""
    return _pickled(value)[1].generators


def _pickled(value: object) -> tuple[bytes, "_Pickler"]:
    with _users_modules_registered():
        try:
            pickler = _Pickler()
            return pickler.dumps(value), pickler
        except Exception:
            # A module may hold what no code uses, such as the reader of its data file.
            pickler = _Pickler(dropping=True)
            content = pickler.dumps(value)
            if pickler.dropped & pickler.used_names:
                raise
            return content, pickler


def culprit(value: object) -> str | None:
    """In words, the innermost attribute or global that keeps this from being pickled."""
    found, seen = None, {id(value)}
    with _users_modules_registered():
        while failing := next(
            (p for p in _named_parts(value) if id(p[1]) not in seen and _fails(p[1], _Pickler())),
            None,
        ):
            name, value = failing
            seen.add(id(value))
            found = f"`{name}`, a {type(value).__name__}," if name else found
    return found


@dataclass(eq=False)
class _Call:
    """Arrives as its result, which is one object however often it is referred to."""

    function: Any
    argument: object

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, (self.argument,)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, *, dropping: bool = False, shallow: bool = False) -> None:
        """`dropping` leaves out of modules what cannot be pickled, and `shallow` everything."""
        self._file = io.BytesIO()
        super().__init__(self._file)
        self._dropping, self._shallow = dropping, shallow
        self._skeletons: dict[int, _Call] = {}
        self.dropped: set[str] = set()
        self.used_names: set[str] = set()
        self.generators: list[object] = []

    def dumps(self, value: object) -> bytes:
        self.dump(value)
        return self._file.getvalue()

    def reducer_override(self, value: Any) -> Any:
        if type(value) is CodeType:
            self.used_names.update(names_in(value))
            # cloudpickle would forget its file.
            return marshal.loads, (marshal.dumps(value),)
        if type(value) is ModuleType and _travels(value):
            return _same, (self._skeleton(vars(value)),), self._members(value)
        if type(value) is FunctionType and id(value.__globals__) not in self.globals_ref:
            # A module and its functions go on sharing their globals.
            self.globals_ref[id(value.__globals__)] = _Call(vars, self._skeleton(value.__globals__))
        if type(value) is _CACHED and _travels(sys.modules.get(value.__module__)):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if hasattr(type(value), "_reduce_states") and _is_users_kernel(value):
            # Numba would use a pickler of its own, which takes the user's modules by name.
            return _kernel, (type(value), value._reduce_states())
        if type(value) is cached_property:
            # In Python 3.11 it holds a lock.
            return cached_property, (value.func,), {"attrname": value.attrname}
        for name, generator in GLOBAL_GENERATORS.items():
            # Else `from random import gauss` would bring a copy that no seed reaches.
            if value is generator:
                return _global_generator, (name,)
        if isinstance(value, GENERATOR_TYPES):
            self.generators.append(value)
        return super().reducer_override(value)

    def _skeleton(self, scope: dict[str, Any]) -> _Call:
        identity = {name: scope[name] for name in _IDENTITY if name in scope}
        return self._skeletons.setdefault(id(scope), _Call(_empty_module, identity))

    def _members(self, module: ModuleType) -> dict[str, Any]:
        members = {
            name: value
            for name, value in vars(module).items()
            if not (self._shallow or name in _MACHINERY or _is_closed_file(value))
        }
        if self._dropping:
            failing = {n for n, value in members.items() if _fails(value, _Pickler(shallow=True))}
            self.dropped |= failing
            return {name: value for name, value in members.items() if name not in failing}
        return members


@contextmanager
def _users_modules_registered() -> Iterator[None]:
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
            yield
        finally:
            for module in own:
                cloudpickle.unregister_pickle_by_value(module)


def _travels(module: ModuleType | None) -> bool:
    if module is None or module.__name__ == "__main__" or is_users_module(module):
        return True
    # A folder with no __init__.py.
    is_folder = getattr(module, "__file__", None) is None and hasattr(module, "__path__")
    return is_folder and any(map(is_users_module, vars(module).values()))


def _is_users_kernel(value: Any) -> bool:
    return hasattr(value, "py_func") and _travels(sys.modules.get(value.py_func.__module__))


def _is_closed_file(value: object) -> bool:
    return isinstance(value, io.IOBase) and value.closed


def _fails(value: object, pickler: _Pickler) -> bool:
    try:
        pickler.dump(value)
    except Exception:
        return True
    return False


def _named_parts(value: Any) -> Iterable[tuple[str, object]]:
    if isinstance(value, FunctionType):
        scope = value.__globals__
        parts = [(name, scope[name]) for name in names_in(value.__code__) if name in scope]
        with suppress(ValueError):
            parts += inspect.getclosurevars(value).nonlocals.items()
        return parts
    if isinstance(value, MethodType):
        return [("", value.__self__), ("", value.__func__)]
    if isinstance(value, dict | list | tuple):
        return [("", entry) for entry in (value.values() if isinstance(value, dict) else value)]
    members = [
        (name, member)
        for name, member in getattr(value, "__dict__", {}).items()
        if name not in ("_abc_impl", *_MACHINERY) and not inspect.isdatadescriptor(member)
    ]
    return [*members, ("", type(value))]


def _same(value: object) -> object:
    return value


def _empty_module(identity: dict[str, Any]) -> ModuleType:
    module = ModuleType("")
    vars(module).update(identity)
    arrived[module.__name__] = vars(module)
    return module


def _global_generator(name: str) -> Any:
    return GLOBAL_GENERATORS[name]


def _kernel(kind: Any, states: dict[str, Any]) -> Any:
    return kind._rebuild(**states)


def _cached(function: Any, parameters: Any) -> Any:
    return lru_cache(**parameters)(function)
