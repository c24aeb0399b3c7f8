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

from hbmo.user_code.importing import Source, sources_of
from hbmo.user_code.pickling import by_value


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
    return pickle.dumps((sources, by_value(value)))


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
