"""The type of a setting that names the user's code."""

from __future__ import annotations

import re
import sys
from collections.abc import Sequence
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from hbmo.user_code.faults import CodeError, blamed, place_of
from hbmo.user_code.fingerprint import fingerprint
from hbmo.user_code.importing import import_file, import_users, source_digest, was_imported_here

FORM = "module:name or file.py:name"

_DIGITS = 12
_PINNED = re.compile(rf"(.*)@([0-9a-f]{{{_DIGITS}}})", re.DOTALL)
_UNLOADED: Any = object()


class _MissingError(CodeError):
    pass


class UserCode:
    """`module:name` or `file.py:name`, or a live object. Nothing is imported until it is needed.

    Its text ends in `@` and a hash of the code. Made from such a text, it refuses other code.
    """

    def __init__(self, source: object, folders: Sequence[Path] = ()) -> None:
        """`folders` are looked in after the working directory."""
        self.folders = (Path.cwd(), *folders)
        self._value, self._digest = _UNLOADED, None
        self.module_name: str | None = None
        """Known once it is loaded."""
        if isinstance(source, str):
            self.name, self._digest = unpinned(source.strip())
        else:
            named: Any = source if hasattr(source, "__qualname__") else type(source)
            self._value, self.module_name = source, getattr(named, "__module__", None)
            self.name = f"{self.module_name}:{named.__qualname__}"

    def load(self) -> Any:
        """The object itself. Raises `CodeError`."""
        if self._value is _UNLOADED:
            module, value = self._find()
            self._digest = _checked_digest(self.name, module, value, self._digest)
            self._value, self.module_name = value, module.__name__
        return self._value

    @property
    def digest(self) -> str:
        if self._digest is None:
            value = self.load()
            self._digest = self._digest or fingerprint(value)[:_DIGITS]
        return self._digest

    @property
    def text(self) -> str:
        """With the hash only if that is known already."""
        return str(self) if self._digest else self.name

    @property
    def place(self) -> str:
        """For messages: its file and line, or else its name."""
        return place_of(self.load()) or self.name

    def __str__(self) -> str:
        return f"{self.name}@{self.digest}"

    def __repr__(self) -> str:
        return f"UserCode({str(self)!r})"

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, UserCode) and str(self) == str(other))

    def __hash__(self) -> int:
        return hash(self.name)

    def __deepcopy__(self, memo: object) -> UserCode:
        return self

    def _find(self) -> tuple[ModuleType, Any]:
        where, _, attribute = self.name.rpartition(":" if ":" in self.name else ".")
        if not (where and attribute) or attribute == "py":
            raise CodeError(f"{self.name} must be written as {FORM}, such as study:Problem.")
        if self._digest and (where == "__main__" or "<" in attribute):
            raise CodeError(
                f"{self.name} was given as an object, by a script or notebook. "
                "To go on, run that again with the same output."
            )
        module = _find_module(where, self.folders, file_first=True)
        return module, _attribute_of(module, attribute)


def unpinned(text: str) -> tuple[str, str | None]:
    """The name, and the hash that follows it."""
    return (match[1], match[2]) if (match := _PINNED.fullmatch(text)) else (text, None)


def _checked_digest(name: str, module: ModuleType, value: object, pin: str | None = None) -> str:
    """Raises `CodeError` if the code is not that of `pin`."""
    hashes = [partial(source_digest, module.__name__), partial(fingerprint, value)]
    if pin is None:
        return hashes[not was_imported_here(module.__name__)]()[:_DIGITS]
    # A job of the command line may go on in a script, and the other way round.
    if not any(hashed().startswith(pin) for hashed in hashes):
        raise CodeError(
            f"{name} has changed since the job began: {getattr(module, '__file__', name)}, a "
            "module that it imports, or a file that they read. Restore it, or start a new job "
            "with another output=DIR."
        )
    return pin


def class_text(kind: type) -> str:
    """The import path of a user's class, with the hash of its code."""
    path = f"{kind.__module__}.{kind.__qualname__}"
    module = sys.modules.get(kind.__module__)
    return (
        f"{path}@{_checked_digest(path, module, kind) if module else fingerprint(kind)[:_DIGITS]}"
    )


def find_class(text: str, folders: Sequence[Path]) -> Any:
    """What `module.Name`, or the text of `class_text`, stands for. Raises `CodeError`."""
    path, pin = unpinned(text)
    where, _, attribute = path.rpartition(":" if ":" in path else ".")
    if not (where and attribute):
        raise CodeError("Write it as module.Name.")
    try:
        module = _find_module(where, folders, file_first=False)
    except _MissingError:
        if ":" in path or "." not in where:
            raise
        # A class within a class.
        return _attribute_of(find_class(where, folders), attribute)
    value = _attribute_of(module, attribute)
    if pin:
        _checked_digest(path, module, value, pin)
    return value


def _find_module(where: str, folders: Sequence[Path], *, file_first: bool) -> ModuleType:
    """With `file_first`, the user's `test.py` is meant rather than Python's module of that name."""
    is_path = where.endswith(".py") or "/" in where
    files = [folder / Path(f"{where.removesuffix('.py')}.py").expanduser() for folder in folders]
    file = next((file for file in files if file.is_file()), None)
    looked = " or ".join(dict.fromkeys(map(str, folders)))
    if is_path and file is None:
        raise CodeError(f"There is no file {files[0]}.")
    try:
        if file and (is_path or file_first):
            return import_file(file)
        return import_users(where, folders)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{where}.".startswith(f"{error.name}."):
            near = get_close_matches(where, [path.stem for path in folders[0].glob("*.py")], n=1)
            cure = (
                f"Did you mean {near[0]}?" if near else "Give its file, as in folder/file.py:name."
            )
            raise _MissingError(
                f"There is no module {where}, installed or in {looked}. {cure}"
            ) from None
        raise blamed(f"importing {where}", error) from error


def _attribute_of(module: Any, path: str) -> Any:
    value = module
    for name in path.split("."):
        if not hasattr(value, name):
            names = [
                known
                for known in dir(value)
                if not (known.startswith("_") or isinstance(getattr(value, known), ModuleType))
            ]
            near = get_close_matches(name, names, n=1)
            cure = f"Did you mean {near[0]}?" if near else f"It has: {', '.join(names[:20])}."
            file = getattr(module, "__file__", None) or module.__name__
            raise CodeError(f"{file} has no {path}. {cure if names else ''}".strip())
        value = getattr(value, name)
    return value
