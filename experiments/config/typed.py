"""Building frozen dataclasses from a plain config tree with pydantic, and describing them as one.

A mapping stands for a dataclass, which `_target_` names by import path where there is a choice.
What it leaves out comes from the field's default.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import MISSING, Field, dataclass, fields, is_dataclass
from functools import cache, partial
from itertools import starmap
from os.path import expanduser
from pathlib import Path
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    Literal,
    TypeVar,
    Union,
    cast,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np
import pydantic
from annotated_types import Ge, Gt, Le, Lt
from pydantic import PlainValidator, TypeAdapter, ValidationError, ValidationInfo

from hbmo.user_code import CodeError, UserCode, place_of
from hbmo.user_code.reference import FORM
from hbmo_experiments.config.code import FOLDERS, Code, looking_in, named_class, pinned, user_code
from hbmo_experiments.config.hydra_habits import key_equivalent
from hbmo_problems.errors import InputError, suggest
from hbmo_problems.files import FileInMemory

TARGET = "_target_"
REQUIRED = "???"

Config = TypeVar("Config")
Validator = Callable[[Any], Any]

# Stands in a message for the dotted key, which only pydantic's finished error knows.
_KEY = "\0key"
_CALL: TypeAdapter[Any] = TypeAdapter(Annotated[Any, PlainValidator(lambda call: call())])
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


@dataclass(frozen=True)
class Removed:
    """What `~key` leaves in a tree. It builds as null where that is allowed, or as the default."""

    old: Any
    """The value that the tree held, or `MISSING`."""


class _UnknownKeyError(ValueError):
    """Its arguments are the dataclass, and the node that has the key."""


def build(kind: type[Config], tree: Mapping[str, Any]) -> Config:
    """Raises one `InputError` for all the faults."""
    with looking_in(tree.get(FOLDERS)):
        return _in_words(_root(cast(Any, kind)), {k: v for k, v in tree.items() if k != FOLDERS})


def check_value(value: object, annotation: Any, key: str) -> Any:
    """One plain value as its annotated type. Raises `InputError`."""
    return _in_words(partial(_value, annotation), value, key)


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
    """A tree's values by the dotted keys that overrides take, so every list stays whole."""
    for name, value in tree.items():
        if isinstance(value, Mapping) and value:
            yield from flattened(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def alternatives(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def defaults_of(kind: Any) -> dict[str, Any]:
    """The plain tree of a dataclass's keys that have a default."""
    return {f.name: describe(d) for f in fields(kind) if (d := _default(f)) is not MISSING}


def _validator(annotation: Any, default: Any = MISSING) -> Validator:
    """For one key, whose default is also the default of the keys below it."""
    options = alternatives(annotation)
    kind = options[0]
    given: Validator = partial(_value, annotation)
    if is_dataclass(kind) or getattr(kind, "_is_protocol", False):
        given = partial(_chosen, kind, default, cache(partial(_dataclass, default)))
    elif get_origin(kind) is Mapping:
        given = _mapping(_entry_of(kind), default if isinstance(default, Mapping) else {})
    elif get_origin(kind) is tuple:
        entry: Any = _annotated(_validator(_entry_of(kind)))
        given = partial(_sequence, annotation, TypeAdapter(tuple[entry, ...]))

    def validate(node: Any) -> Any:
        if NoneType in options and (node is None or isinstance(node, Removed)):
            return None
        if isinstance(node, Removed):
            if default is MISSING or node.old is MISSING or node.old == default:
                raise InputError(f"{_KEY} cannot be removed. {_cure(annotation, default)}")
            return default
        if node is MISSING and default is not MISSING:
            return default
        if node is MISSING or (isinstance(node, str) and node == REQUIRED):
            raise InputError(f"{_KEY} is missing. {_cure(annotation, default)}")
        return given(node)

    return validate


def _annotated(validator: Validator) -> Any:
    return Annotated[Any, PlainValidator(lambda node: validator(node))]


def _keys(known: Mapping[str, Validator], other: Callable[[Any, Any], Any]) -> Validator:
    """A pydantic model of a mapping. `other` gets the value of any other key, and the mapping."""

    def validate_other(value: Any, info: ValidationInfo) -> Any:
        return other(value, info.context)

    class Open(pydantic.BaseModel, extra="allow"):
        __pydantic_extra__: dict[str, Annotated[Any, PlainValidator(validate_other)]]

    # By alias, since a key may have a name that pydantic keeps for itself.
    model_fields: dict[str, Any] = {
        f"key {name}": (_annotated(validator), pydantic.Field(alias=name))
        for name, validator in known.items()
    }
    model = pydantic.create_model("Keys", __base__=Open, **model_fields)

    def validate(node: Mapping[Any, Any]) -> dict[str, Any]:
        whole = dict.fromkeys(known, MISSING) | {str(name): node[name] for name in node}
        checked = model.model_validate(whole, context=node)
        return {name.removeprefix("key "): value for name, value in checked}

    return validate


@cache
def _root(kind: Any) -> Validator:
    return _dataclass(MISSING, kind)


def _dataclass(default: Any, kind: Any) -> Validator:
    def refuse(_: Any, node: Mapping[str, Any]) -> None:
        raise _UnknownKeyError(kind, node)

    known = {
        field.name: _validator(
            _hints(kind)[field.name],
            getattr(default, field.name) if type(default) is kind else _default(field),
        )
        for field in fields(kind)
        if field.init
    }
    keys = _keys(known, refuse)
    return lambda node: kind(**keys(node))


def _chosen(kind: Any, default: Any, validator_of: Callable[[Any], Validator], node: Any) -> Any:
    """The dataclass that this node stands for."""
    if not isinstance(node, Mapping):
        raise InputError(f"{_KEY} takes no value of its own. {_cure(kind, default)}")
    settings = {name: child for name, child in node.items() if name != TARGET}
    if TARGET not in node:
        if is_dataclass(default) or is_dataclass(kind):
            return validator_of(type(default) if is_dataclass(default) else kind)(settings)
        raise InputError(f"{_KEY}.{TARGET} is missing. Give the import path of a {kind.__name__}.")
    where = f"{_KEY}.{TARGET} is {node[TARGET]}"
    try:
        target = named_class(node[TARGET])
    except CodeError as error:
        raise InputError(f"{where}, which cannot be imported: {error}") from error.__cause__
    methods = [name for name in vars(kind) if callable(getattr(kind, name)) and name[0] != "_"]
    if not (is_dataclass(target) and all(hasattr(target, name) for name in methods)):
        place = f" See {place}." if (place := place_of(target)) else ""
        raise InputError(f"{where}, but must be a dataclass with {' and '.join(methods)}.{place}")
    return validator_of(target)(settings)


def _mapping(entry: Any, defaults: Mapping[str, Any]) -> Validator:
    """The default entries stay, unless they are null or removed."""
    added, is_open = _validator(entry), UserCode in alternatives(entry)

    def other(child: Any, node: Mapping[str, Any]) -> Any:
        if isinstance(child, Removed) and child.old is not MISSING:
            return child if defaults else added(child)
        if not isinstance(child, Removed) and (
            is_open
            or (isinstance(child, Mapping) and TARGET in child)
            or (child is None and not defaults)
        ):
            return added(child)
        wrong = next(str(name) for name in node if node[name] is child and name not in defaults)
        names = list(defaults) or [str(name) for name in node if node[name] is not child]
        raise InputError(
            f"There is no key {_KEY}. {suggest(wrong, names) if names else ''}".strip()
        )

    keys = _keys({name: _validator(entry, default) for name, default in defaults.items()}, other)

    def validate(node: Any) -> dict[str, Any]:
        if not isinstance(node, Mapping) or (defaults and not node):
            raise InputError(f"{_KEY} takes no value of its own. {_cure(Mapping, defaults)}")
        if entry is Any:
            return {str(name): child for name, child in _plain(node, _KEY).items()}
        return {name: v for name, v in keys(node).items() if not isinstance(v, Removed)}

    return validate


def _sequence(annotation: Any, entries: TypeAdapter[Any], node: Any) -> Any:
    if isinstance(node, list | tuple):
        return entries.validate_python(node)
    return _value(annotation, node)


def _value(annotation: Any, value: Any) -> Any:
    options = alternatives(annotation)
    if annotation is Any:
        return _plain(value, _KEY)
    if isinstance(value, FileInMemory) and Path in options:
        return value
    if isinstance(value, Mapping) and any(isinstance(v, Removed) for v in value.values()):
        value = _plain(value, _KEY)
    is_other = value is None or isinstance(value, int | float | list | dict)
    if options[0] is UserCode or (
        UserCode in options and not is_other and (not isinstance(value, str) or ":" in value)
    ):
        return user_code(value, _KEY)
    # Both would pass otherwise: true as the number 1, and nothing as the working directory.
    if not ((isinstance(value, bool) and bool not in options) or value == ""):
        with suppress(ValidationError):
            checked = _adapter(annotation).validate_python(value)
            # Unlike Path's, this leaves a tilde that names no user's home.
            return Path(expanduser(checked)).absolute() if isinstance(checked, Path) else checked  # noqa: PTH111
    fault = f"{_KEY} is {_shown(value)}, but must be {_allowed(annotation)}."
    words = [w for option in options if get_origin(option) is Literal for w in get_args(option)]
    if isinstance(value, str) and (hint := suggest(value, map(str, words))).startswith("Did"):
        fault += f" {hint}"
    raise InputError(fault)


def _plain(value: Any, key: str) -> Any:
    """Whatever a YAML file can hold. Raises `InputError`."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Removed):
        raise InputError(f"{key} is not set, so it cannot be removed. Leave the override out.")
    if isinstance(value, Mapping):
        return {
            name: _plain(entry, f"{key}.{name}")
            for name, entry in value.items()
            if not isinstance(entry, Removed) or entry.old is MISSING
        }
    if isinstance(value, list | tuple):
        return [_plain(entry, key) for entry in value]
    if value is None or type(value) in (bool, int, float, str) or isinstance(value, Path):
        return str(value) if isinstance(value, Path) else value
    raise InputError(
        f"{key} is a {type(value).__name__}, but must be a number, some text, or a list or mapping "
        "of those. Put anything else into the target itself, as with functools.partial."
    )


@cache
def _adapter(annotation: Any) -> TypeAdapter[Any]:
    config = pydantic.ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)
    return TypeAdapter(annotation, config=config)


def _in_words(validator: Validator, node: Any, key: str = "") -> Any:
    """Validates, and turns pydantic's errors into ours."""
    try:
        return _CALL.validate_python(partial(validator, node))
    except ValidationError as failure:
        errors = [
            ([*filter(None, [key]), *map(str, e["loc"])], e.get("ctx", {}).get("error", e["msg"]))
            for e in failure.errors()
        ]
    causes = (getattr(error, "__cause__", None) for _, error in errors)
    raise InputError(*starmap(_fault, errors)) from next(filter(None, causes), None)


def _fault(place: list[str], error: object) -> str:
    key = ".".join(place)
    if isinstance(error, _UnknownKeyError):
        return _unknown_key(error.args[0], error.args[1], place[-1], key.removesuffix(place[-1]))
    if _KEY in (text := str(error)):
        return text.replace(_KEY, key)
    return f"{key}: {text}.".removeprefix(": ")


def _unknown_key(kind: Any, node: Mapping[str, Any], name: str, prefix: str) -> str:
    """Offers the nearest key here, or a deeper one of that very name."""
    wrong, _ = next(flattened({name: node.get(name)}, prefix))
    if prefix in ("problem.", "algorithm.") and name in ("target", "args"):
        return f"There is no key {wrong}. For code of your own, add {prefix[:-1]}=python."
    if equivalent := key_equivalent(wrong):
        return f"There is no key {wrong}. {equivalent}."
    known = {k: v for k, v in node.items() if k in _hints(kind)}
    deeper = [key for tree in (known, defaults_of(kind)) for key, _ in flattened(tree, prefix)]
    if same := [key for key in deeper if key.endswith(f".{name}")]:
        return f"There is no key {wrong}. Did you mean {same[0]}?"
    if not _hints(kind):
        return f"There is no key {wrong}: {prefix.rstrip('.')} has no settings."
    rest = wrong.removeprefix(f"{prefix}{name}")
    hint = suggest(str(name), _hints(kind))
    if hint.startswith("Did you mean "):
        hint = f"Did you mean {prefix}{hint.removeprefix('Did you mean ')[:-1]}{rest}?"
    return f"There is no key {wrong}. {hint}"


def _cure(annotation: Any, default: Any) -> str:
    if (get_origin(annotation) or annotation) is Mapping:
        drop = (
            f", or drop each as in {_KEY}.{min(default)}=null"
            if default is not MISSING and default
            else ""
        )
        return f"Set its entries, by name{drop}."
    if is_dataclass(default) or is_dataclass(annotation):
        names = (field.name for field in fields(default if is_dataclass(default) else annotation))
        return f"Set its keys: {', '.join(names) or TARGET}."
    if getattr(annotation, "_is_protocol", False):
        return f"Set its keys: {TARGET}."
    return f"Give it as {_KEY}=..., {_allowed(annotation)}."


def _allowed(annotation: Any) -> str:
    if len(options := alternatives(annotation)) > 1:
        return ", or ".join(map(_allowed, options))
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return ("one of " if len(arguments) > 1 else "") + ", ".join(map(str, arguments))
    if origin is Annotated:
        bounds = [
            f"{_BOUNDS[type(rule)][1]} {getattr(rule, _BOUNDS[type(rule)][0]):,}"
            for rule in arguments[1:]
            if type(rule) in _BOUNDS
        ]
        return _allowed(arguments[0]) + (f" ({' and '.join(bounds)})" if bounds else "")
    if origin is Mapping:
        return f"a mapping such as {{a:1,b:2}}, each entry {_allowed(arguments[1])}"
    if origin is tuple:
        return f"a list such as [a,b], each entry {_allowed(arguments[0])}"
    return _NOUNS.get(annotation, getattr(annotation, "__name__", str(annotation)))


def _shown(value: object) -> str:
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return str(value) or "empty"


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
