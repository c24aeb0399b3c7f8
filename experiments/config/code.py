"""The user's code in a config: `UserCode` values, and classes that `_target_` names."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import fields, is_dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from hbmo.user_code import CodeError, UserCode
from hbmo.user_code.ownership import is_ours, is_users_module
from hbmo.user_code.reference import FORM, class_text, find_class
from hbmo_problems.errors import InputError

FOLDERS = "code_folders"
"""The key under which a stored config says where its code was, to resume from any directory."""

Code = UserCode | type

_folders: ContextVar[Sequence[Path]] = ContextVar("folders", default=())


@contextmanager
def looking_in(folders: object) -> Iterator[None]:
    listed = folders if isinstance(folders, list) else [folders] if folders else []
    token = _folders.set([Path(str(folder)).absolute() for folder in listed])
    try:
        yield
    finally:
        _folders.reset(token)


def user_code(node: object, key: str) -> UserCode:
    """The code that a config's value names. Imports nothing. Raises `InputError`."""
    if node is None or isinstance(node, int | float | list | dict):
        raise InputError(f"{key} is {'null' if node is None else node}, but must be {FORM}.")
    return node if isinstance(node, UserCode) else UserCode(node, _folders.get())


def named_class(target: object) -> Any:
    """Raises `CodeError`."""
    if isinstance(target, type):
        return target
    if not is_ours(str(target)):
        return find_class(str(target), (Path.cwd(), *_folders.get()))
    try:
        return resolve_name(str(target))
    except (ImportError, AttributeError, ValueError) as error:
        raise CodeError(f"{error}.") from None


def pinned(code: Code) -> str:
    """The code's name, with the hash that tells one version of the user's from another."""
    if isinstance(code, UserCode):
        return str(code)
    return class_text(code) if _is_users(code) else named(code)


def named(code: Code) -> str:
    return code.name if isinstance(code, UserCode) else f"{code.__module__}.{code.__qualname__}"


def as_given(code: Code) -> str:
    """The code's name as the user wrote it. Imports nothing."""
    return code.text if isinstance(code, UserCode) else named(code)


def live(code: Code) -> Code | str:
    """The code itself, for a tree that is built again in this process."""
    return code if isinstance(code, UserCode) or _is_users(code) else named(code)


def codes_in(value: Any, key: str = "") -> Iterator[tuple[str, Code]]:
    """The user's code in a config, by dotted key."""
    children: Any = ()
    if isinstance(value, UserCode):
        yield key, value
    elif is_dataclass(value) and not isinstance(value, type):
        if _is_users(type(value)):
            yield f"{key}._target_", type(value)
        children = ((field.name, getattr(value, field.name)) for field in fields(value))
    elif isinstance(value, Mapping | tuple):
        children = value.items() if isinstance(value, Mapping) else enumerate(value)
    for name, child in children:
        yield from codes_in(child, f"{key}.{name}" if key else name)


def load_code(config: object, under: str = "") -> None:
    """Raises `InputError`, whose `__cause__` is the exception of the user's code."""
    for key, code in codes_in(config, under):
        if isinstance(code, UserCode):
            try:
                code.load()
            except CodeError as error:
                raise InputError(f"{key}: {error}") from error.__cause__


def modules_of(config: object) -> list[str]:
    codes = (code for _, code in codes_in(config))
    names = (code.module_name if isinstance(code, UserCode) else code.__module__ for code in codes)
    return [name for name in dict.fromkeys(names) if name]


def folders_of(config: object) -> list[str]:
    folders = list[Path]()
    for _, code in codes_in(config):
        if isinstance(code, UserCode):
            folders += code.folders
        elif file := getattr(sys.modules.get(code.__module__), "__file__", None):
            depth = code.__module__.count(".") + file.endswith("__init__.py")
            folders += Path(file).parents[depth : depth + 1]
    return list(dict.fromkeys(map(str, folders)))


def _is_users(kind: type) -> bool:
    module = kind.__module__
    return not is_ours(module) and (
        module == "__main__" or module not in sys.modules or is_users_module(sys.modules[module])
    )
