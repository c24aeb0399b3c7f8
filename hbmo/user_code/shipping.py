"""Sending the user's code to nodes that lack the files.

It travels by value. Sources go along too, for the imports that stand within functions.
"""

import linecache
import pickle
import sys
from collections.abc import Iterable
from importlib.machinery import ModuleSpec
from importlib.util import decode_source
from types import ModuleType
from typing import Any

import cloudpickle

from hbmo.user_code.importing import ModuleSource, sources_of
from hbmo.user_code.pickling import arrived, by_value


class _ShippedModules:
    def __init__(self) -> None:
        self.sources: dict[str, ModuleSource] = {}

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
        code = compile(source.text, source.file, "exec", dont_inherit=True)
        names = vars(module)
        if (known := arrived.get(module.__name__)) is None:
            exec(code, names)
            return

        # Numba imports the module of each function that it compiles. Running that again would
        # need its data files, so it is put off until a name is missed.
        def missed(name: str) -> Any:
            if name.startswith("__") and name != "__all__":
                raise AttributeError(name)
            del names["__getattr__"]
            exec(code, names)
            return getattr(module, name)

        names.update({k: v for k, v in known.items() if not k.startswith("__")}, __getattr__=missed)


_shipped = _ShippedModules()


def pack(value: object, modules: Iterable[str] = ()) -> bytes:
    """`modules` are those whose imports may be needed later. Raises whatever pickling does."""
    sources = {name: source for module in modules for name, source in sources_of(module).items()}
    return pickle.dumps((sources, by_value(value)))


class Packed:
    """A value pickled at once, which unpickles as it was then."""

    def __init__(self, value: object) -> None:
        self._packed = pack(value)

    def __reduce__(self) -> tuple[Any, ...]:
        return unpack, (self._packed,)


def pack_by_name(value: object) -> bytes:
    """For nodes that have the modules."""
    return pickle.dumps(({}, cloudpickle.dumps(value)))


def unpack(packed: bytes) -> Any:
    sources, content = pickle.loads(packed)
    if sources and _shipped not in sys.meta_path:
        sys.meta_path.append(_shipped)
    for name, source in sources.items():
        if getattr(sys.modules.get(name), "__loader__", None) is _shipped:
            # It is another job's.
            del sys.modules[name]
        _shipped.sources[name] = source
        # So that a fault shows its line.
        lines = decode_source(source.text).splitlines(keepends=True)
        linecache.cache[source.file] = (len(source.text), None, lines, source.file)
    return pickle.loads(content)
