"""A hash of a live object: its code, and the values that the code can reach.

A pickle would not do, as its bytes differ from one process to the next.
"""

import hashlib
import random
import sys
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from hbmo.user_code.ownership import is_users_module

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
# An unseeded one differs in every process, and must not make the same code another.
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_BOOKKEEPING = {"__dict__", "__doc__", "__firstlineno__", "__slotnames__", "_abc_impl"}


def fingerprint(value: object) -> str:
    digest, waiting = hashlib.sha256(), [value]
    # Holds what it has seen, so that no id is used twice.
    seen: dict[int, tuple[int, object]] = {}
    while waiting:
        value = waiting.pop()
        if type(value) in _PLAIN:
            digest.update(value if isinstance(value, bytes) else ascii(value).encode())
        elif id(value) in seen:
            digest.update(b"#%d" % seen[id(value)][0])
        else:
            if not isinstance(value, tuple | frozenset):
                seen[id(value)] = len(seen), value
            parts = list(_parts(value))
            digest.update(f"{type(value).__name__}{len(parts)}".encode())
            waiting += parts
        digest.update(b";")
    return digest.hexdigest()


def _parts(value: Any) -> Iterable[object]:
    if type(value) in (list, tuple):
        return value
    if type(value) is dict:
        return value.items()
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, np.ndarray):
        content = value.tolist() if value.dtype.hasobject else value.tobytes()
        return value.shape, str(value.dtype), content
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, ModuleType):
        return (value.__name__,)
    if isinstance(value, FunctionType | type):
        return _definition(value)
    if isinstance(value, property):
        return (value.fget,)
    if isinstance(value, _GENERATORS):
        return ()
    return _state(value)


def _definition(value: Any) -> Iterator[object]:
    yield value.__qualname__
    module = sys.modules.get(value.__module__)
    is_theirs = module is None or value.__module__ == "__main__" or is_users_module(module)
    if not is_theirs:
        yield value.__module__
    if isinstance(value, type):
        if is_theirs:
            yield value.__bases__
            yield [item for item in vars(value).items() if item[0] not in _BOOKKEEPING]
        return
    for cell in value.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:
            yield None
    if is_theirs:
        yield from (value.__code__, value.__defaults__, value.__kwdefaults__)
        yield from _reached(value.__globals__, sorted(set(names_in(value.__code__))), set())


def _reached(scope: dict[str, Any], names: list[str], modules: set[int]) -> Iterator[object]:
    """The globals of these names, and so on through the user's modules among them."""
    for name in names:
        if name in scope and not name.startswith("__"):
            yield name, (value := scope[name])
            if is_users_module(value) and id(value) not in modules:
                yield from _reached(vars(value), names, modules | {id(value)})


def names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def _state(value: Any) -> Iterable[object]:
    try:
        # Numba's and functools' wrappers stand for their functions.
        if callable(value) and hasattr(value, "__wrapped__"):
            return (value.__wrapped__,)
        reduced = value.__reduce_ex__(4)
    except Exception:
        return ()
    if isinstance(reduced, str):
        return (reduced,)
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]
