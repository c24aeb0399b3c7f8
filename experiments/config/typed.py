"""Between a plain config tree and the frozen dataclasses that it describes.

A mapping stands for a dataclass, which `_target_` names by import path where there is a choice.
What it leaves out comes from the field's default.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import MISSING, Field, fields, is_dataclass
from functools import cache, partial
from pathlib import Path
from types import NoneType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from hbmo.user_code import CodeError, UserCode, place_of
from hbmo_experiments.config.code import FOLDERS, Code, looking_in, named_class, pinned, user_code
from hbmo_experiments.config.values import allowed, alternatives, check_value, plain_value
from hbmo_problems.errors import InputError, suggest

TARGET = "_target_"
REQUIRED = "???"

Config = TypeVar("Config")


def build(kind: type[Config], tree: Mapping[str, Any]) -> Config:
    """Raises one `InputError` for all the faults."""
    with looking_in(tree.get(FOLDERS)):
        return _build_dataclass(kind, {k: v for k, v in tree.items() if k != FOLDERS}, None, "")


def describe(value: Any, annotation: Any = None, *, code: Callable[[Code], Any] = pinned) -> Any:
    """The plain tree that builds `value`, with nothing left to a default.

    `code` says how classes and the user's code are written.
    """
    within = partial(describe, code=code)
    if isinstance(value, UserCode):
        return code(value)
    if is_dataclass(value):
        kind: Any = type(value)
        tree = {name: within(getattr(value, name), hint) for name, hint in _hints(kind).items()}
        named = annotation is not None and kind not in alternatives(annotation)
        return {TARGET: code(kind), **tree} if named else tree
    if isinstance(value, Mapping):
        return {name: within(entry, _entry_of(annotation)) for name, entry in value.items()}
    if isinstance(value, tuple):
        return [within(entry, _entry_of(annotation)) for entry in value]
    return str(value) if isinstance(value, Path) else value


def annotation_at(config: Any, key: str) -> Any:
    """The annotation of the value at a dotted key."""
    annotation = None
    for name in key.split("."):
        if isinstance(config, Mapping):
            annotation, config = _entry_of(annotation) or Any, config.get(name)
        else:
            kind: Any = type(config)
            annotation, config = _hints(kind).get(name, str), getattr(config, name, None)
    return annotation


def flattened(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """By the dotted keys that overrides take, so every list stays whole."""
    for name, value in tree.items():
        if isinstance(value, Mapping) and value:
            yield from flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _build(annotation: Any, node: Any, default: Any, key: str) -> Any:
    options = alternatives(annotation)
    if node is None and NoneType in options:
        return None
    kind = options[0]
    is_other = isinstance(node, int | float | list | dict) or (
        isinstance(node, str) and ":" not in node
    )
    if kind is UserCode or (UserCode in options and not is_other):
        return user_code(node, key)
    if is_dataclass(kind) or getattr(kind, "_is_protocol", False):
        if not isinstance(node, Mapping):
            names = (
                ", ".join(field.name for field in fields(default))
                if is_dataclass(default)
                else TARGET
            )
            raise InputError(f"{key} takes no value of its own. Set its keys: {names}.")
        return _build_dataclass(_chosen(kind, node, default, key), node, default, f"{key}.")
    entry = _entry_of(kind)
    if get_origin(kind) is Mapping and isinstance(node, Mapping):
        if entry is Any:
            return {str(name): plain_value(child, f"{key}.{name}") for name, child in node.items()}
        defaults, is_open = dict(default or {}), UserCode in alternatives(entry)
        for name, child in node.items():
            if not (
                is_open or name in defaults or (isinstance(child, Mapping) and TARGET in child)
            ):
                hint = suggest(str(name), defaults) if defaults else ""
                if child is not None or defaults:
                    raise InputError(f"There is no key {key}.{name}. {hint}".strip())
        builders = {
            name: partial(_build, entry, child, defaults.get(name), f"{key}.{name}")
            for name, child in node.items()
        }
        return defaults | gather(builders)
    if get_origin(kind) is Mapping:
        raise InputError(f"{key} takes no value of its own. Set its entries, by name.")
    if get_origin(kind) is tuple and isinstance(node, list):
        builders = {
            str(place): partial(_build, entry, child, None, f"{key}.{place}")
            for place, child in enumerate(node)
        }
        return tuple(gather(builders).values())
    if get_origin(kind) is tuple and len(options) == 1:
        raise InputError(f"{key} is {node}, but must be {allowed(kind)}.")
    return check_value(node, annotation, key)


def _build_dataclass(kind: Any, node: Mapping[str, Any], default: Any, prefix: str) -> Any:
    hints = _hints(kind)
    builders: dict[str, Callable[[], Any]] = {}
    values = {}
    for field in fields(kind):
        if field.name not in hints:
            continue
        fallback = getattr(default, field.name) if type(default) is kind else _default(field)
        key = prefix + field.name
        if node.get(field.name, REQUIRED) != REQUIRED:
            given = None if fallback is MISSING else fallback
            builders[field.name] = partial(_build, hints[field.name], node[field.name], given, key)
        elif fallback is MISSING:
            cure = f"Give it as {key}=..., {allowed(hints[field.name])}"
            builders[field.name] = partial(_refuse, f"{key} is missing. {cure}.")
        else:
            values[field.name] = fallback
    for name in node.keys() - hints.keys() - ({TARGET} if prefix else set()):
        builders[name] = partial(_refuse, _unknown_key(kind, node, name, prefix))
    values |= gather(builders)
    try:
        return kind(**values)
    except ValueError as error:
        raise InputError(f"{prefix.rstrip('.')}: {error}.".removeprefix(": ")) from None


def _unknown_key(kind: Any, node: Mapping[str, Any], name: str, prefix: str) -> str:
    """Offers the nearest key here, or a deeper one of that very name."""
    wrong, _ = next(flattened({name: node[name]}, prefix))
    if prefix in ("problem.", "algorithm.") and name in ("target", "args"):
        return f"There is no key {wrong}. For code of your own, add {prefix[:-1]}=python."
    defaults = {f.name: describe(d) for f in fields(kind) if (d := _default(f)) is not MISSING}
    known = {k: v for k, v in node.items() if k in _hints(kind)}
    deeper = [key for tree in (known, defaults) for key, _ in flattened(tree, prefix)]
    if same := [key for key in deeper if key.endswith(f".{name}")]:
        return f"There is no key {wrong}. Did you mean {same[0]}?"
    if not _hints(kind):
        return f"There is no key {wrong}: {prefix.rstrip('.')} has no settings."
    rest = wrong.removeprefix(f"{prefix}{name}")
    hint = suggest(str(name), _hints(kind))
    if hint.startswith("Did you mean "):
        hint = f"Did you mean {prefix}{hint.removeprefix('Did you mean ')[:-1]}{rest}?"
    return f"There is no key {wrong}. {hint}"


def _chosen(kind: Any, node: Mapping[str, Any], default: Any, key: str) -> Any:
    """The dataclass that this node stands for."""
    if TARGET not in node:
        if is_dataclass(default) or is_dataclass(kind):
            return type(default) if is_dataclass(default) else kind
        raise InputError(f"{key}.{TARGET} is missing. Give the import path of a {kind.__name__}.")
    where = f"{key}.{TARGET} is {node[TARGET]}"
    try:
        target = named_class(node[TARGET])
    except CodeError as error:
        raise InputError(f"{where}, which cannot be imported: {error}") from error.__cause__
    methods = [name for name in vars(kind) if callable(getattr(kind, name)) and name[0] != "_"]
    if not (is_dataclass(target) and all(hasattr(target, name) for name in methods)):
        place = f" See {place}." if (place := place_of(target)) else ""
        raise InputError(f"{where}, but must be a dataclass with {' and '.join(methods)}.{place}")
    return target


def gather(builders: Mapping[str, Callable[[], Any]]) -> dict[str, Any]:
    values, faults, cause = {}, list[str](), None
    for name, builder in builders.items():
        try:
            values[name] = builder()
        except InputError as error:
            faults += error.faults
            cause = cause or error.__cause__
    if faults:
        raise InputError(*faults) from cause
    return values


def _refuse(fault: str) -> None:
    raise InputError(fault)


def _default(field: Field[Any]) -> Any:
    return field.default if field.default_factory is MISSING else field.default_factory()


def _entry_of(annotation: Any) -> Any:
    """The annotation of the entries of a mapping or a tuple."""
    for option in alternatives(annotation):
        if get_origin(option) in (Mapping, tuple):
            return get_args(option)[get_origin(option) is Mapping]
    return None


@cache
def _hints(kind: Any) -> dict[str, Any]:
    hints = get_type_hints(kind, include_extras=True)
    return {field.name: hints[field.name] for field in fields(kind) if field.init}
