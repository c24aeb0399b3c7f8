"""Checking one plain value against its annotation, and saying in words what is allowed."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import numpy as np
from annotated_types import Ge, Gt, Le, Lt
from pydantic import ConfigDict, TypeAdapter, ValidationError

from hbmo.user_code.reference import FORM, UserCode
from hbmo_problems.errors import InputError, suggest

_NOUNS = {
    NoneType: "null",
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "some text",
    Path: "a path",
    UserCode: FORM,
}
_BOUNDS = {Ge: ("ge", "at least"), Gt: ("gt", "above"), Le: ("le", "at most"), Lt: ("lt", "below")}


def alternatives(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def check_value(value: object, annotation: Any, key: str) -> Any:
    """The value as its annotated type. Raises `InputError`."""
    options = alternatives(annotation)
    if annotation is Any:
        return plain_value(value, key)
    try:
        # Both would pass otherwise: true as the number 1, and nothing as the working directory.
        if not ((isinstance(value, bool) and bool not in options) or value == ""):
            checked = _adapter(annotation).validate_python(value)
            return _absolute(checked) if isinstance(checked, Path) else checked
    except ValidationError:
        pass
    fault = f"{key} is {_shown(value)}, but must be {allowed(annotation)}."
    words = [w for option in options if get_origin(option) is Literal for w in get_args(option)]
    if isinstance(value, str) and (hint := suggest(value, map(str, words))).startswith("Did"):
        fault += f" {hint}"
    raise InputError(fault)


def plain_value(value: Any, key: str) -> Any:
    """Whatever a YAML file can hold. Raises `InputError`."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: plain_value(entry, f"{key}.{name}") for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain_value(entry, key) for entry in value]
    if value is None or type(value) in (bool, int, float, str) or isinstance(value, Path):
        return str(value) if isinstance(value, Path) else value
    raise InputError(
        f"{key} is a {type(value).__name__}, but must be a number, some text, or a list or mapping "
        "of those. Put anything else into the target itself, as with functools.partial."
    )


def allowed(annotation: Any) -> str:
    if len(options := alternatives(annotation)) > 1:
        return ", or ".join(map(allowed, options))
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return ("one of " if len(arguments) > 1 else "") + ", ".join(map(str, arguments))
    if origin is Annotated:
        bounds = [
            f"{_BOUNDS[type(rule)][1]} {getattr(rule, _BOUNDS[type(rule)][0]):,}"
            for rule in arguments[1:]
            if type(rule) in _BOUNDS
        ]
        return allowed(arguments[0]) + (f" ({' and '.join(bounds)})" if bounds else "")
    if origin is Mapping:
        return f"a mapping such as {{a:1,b:2}}, each entry {allowed(arguments[1])}"
    if origin is tuple:
        return f"a list such as [a,b], each entry {allowed(arguments[0])}"
    return _NOUNS.get(annotation, getattr(annotation, "__name__", str(annotation)))


@cache
def _adapter(annotation: Any) -> TypeAdapter[Any]:
    config = ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)
    return TypeAdapter(annotation, config=config)


def _absolute(path: Path) -> Path:
    try:
        return path.expanduser().absolute()
    except RuntimeError:
        # A name that starts with a tilde and names no user's home.
        return path.absolute()


def _shown(value: object) -> str:
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return str(value) or "empty"
