"""Python values as a config tree holds them."""

import os
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import MISSING, fields, is_dataclass, replace
from typing import Any

import numpy as np

from hbmo.algorithm import Algorithm
from hbmo.user_code import UserCode
from hbmo_experiments.config.code import live
from hbmo_experiments.config.given import Choice
from hbmo_experiments.config.typed import TARGET, describe
from hbmo_experiments.scripts.nets import StagedNets, is_net
from hbmo_problems.errors import InputError

NET_KEYS = ("net", "problem.network", "problem.path")

_CODE_KEYS = ("problem.target", "algorithm.target")
_ARGUMENT_KEYS = ("problem.args.", "algorithm.args.")
_GROUPS = ("problem", "algorithm")


def dotted(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested mappings become dotted keys, down to those that are values themselves."""
    for name, value in tree.items():
        key = f"{prefix}{name}".lstrip("+")
        is_whole = is_net(value) or key.startswith(("search_space.", *_ARGUMENT_KEYS, *_CODE_KEYS))
        if isinstance(value, Mapping) and not is_whole:
            yield from dotted(value, f"{key}.")
        elif value is not None or key != "experiment":
            yield key, value


def tree_value(key: str, value: Any, nets: StagedNets) -> Any:
    """Raises `InputError`."""
    if key.startswith(_ARGUMENT_KEYS):
        # The problem's or the algorithm's own settings say what these may be.
        return value
    if is_net(value):
        if not key.endswith("problem.path"):
            raise InputError(f"{key} is a pandapower net. Give that as net=....")
        return str(nets.add(value))
    # NumPy's arrays and scalars, and pandas' series.
    if isinstance(value, np.generic) or (hasattr(value, "tolist") and hasattr(value, "ndim")):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if key in _GROUPS:
        return _choice(key, value)
    if key in _CODE_KEYS:
        return _code(value)
    if isinstance(value, Mapping):
        return {name: tree_value(f"{key}.{name}", entry, nets) for name, entry in value.items()}
    if isinstance(value, Sequence | Set):
        entries = sorted(value, key=str) if isinstance(value, Set) else value
        return [tree_value(f"{key}.{place}", entry, nets) for place, entry in enumerate(entries)]
    return _object(key, value)


def _object(key: str, value: Any) -> Any:
    if isinstance(value, type) and key.endswith(TARGET):
        return value
    if key.startswith(("algorithm.", "islands.")):
        if isinstance(value, type):
            return {TARGET: value}
        if is_dataclass(value):
            return _tree_of(value)
    if callable(value):
        return _code(value)
    raise InputError(
        f"{key} is a {type(value).__name__}, but a setting is a number, text, a path, a list or a "
        "mapping. Save a table as a file and give its path. Make an operator a dataclass."
    )


def _choice(group: str, value: Any) -> Choice:
    if isinstance(value, Sequence | Set):
        raise InputError(f"{group} takes one value. For several, give sweep={{'{group}': [...]}}.")
    if group == "algorithm" and is_dataclass(value) and isinstance(value, Algorithm):
        name, settings = "hbmo", _object("algorithm.", value)
    else:
        name, settings = "python", {"target": _code(value)}
    choice = Choice(name)
    choice.settings = {f"{group}.{key}": setting for key, setting in settings.items()}
    return choice


def _code(value: object) -> UserCode:
    return value if isinstance(value, UserCode) else UserCode(value)


def _tree_of(operator: Any) -> Any:
    return describe(_with_dropped_entries(operator), Algorithm, code=live)


def _with_dropped_entries(value: Any) -> Any:
    """In a tree, a default entry stays unless it is null. In an object, only those given do."""
    if not is_dataclass(value) or isinstance(value, type):
        return value
    changes = {}
    for field in (field for field in fields(value) if field.init):
        given = getattr(value, field.name)
        if isinstance(given, Mapping) and field.default_factory is not MISSING:
            changes[field.name] = dict.fromkeys(field.default_factory()) | dict(given)
        else:
            changes[field.name] = _with_dropped_entries(given)
    return replace(value, **changes)
