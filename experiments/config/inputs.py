"""A problem's keys that name files. They are taken literally, and may move: only content counts."""

import hashlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from functools import cache
from importlib.resources import files
from operator import is_
from pathlib import Path
from types import NoneType
from typing import Any, TypeVar, get_type_hints

import yaml

from hbmo.user_code import CodeError
from hbmo.user_code.reference import unpinned
from hbmo_experiments.config.code import named_class
from hbmo_experiments.config.typed import TARGET, alternatives
from hbmo_problems.files import FileInMemory
from hbmo_tracking.files import write_bytes

Config = TypeVar("Config")


def is_input_key(key: str) -> bool:
    """Whether some problem takes this dotted key for a path, before the problem is known."""
    group, _, name = key.partition(".")
    return group == "problem" and (name == "path" or (bool(name) and name in _custom_fields()))


def input_paths(problem: object) -> dict[str, Path]:
    """The files that a problem's settings name, by field."""
    return {name: value for name, value in vars(problem).items() if isinstance(value, Path)}


def input_fields(problem: Mapping[str, Any]) -> set[str]:
    """The keys of a problem's plain tree that hold a path, or could."""
    return {"path"} | _path_fields(str(problem.get(TARGET)))


def with_inputs_saved(config: Config, root: Path) -> Config:
    """The config with its inputs in memory as files, which this writes into the result folder."""
    saved: Any = config
    if isinstance(config, FileInMemory):
        saved = root / "inputs" / hashlib.sha256(config.content).hexdigest()[:12] / config.file_name
        write_bytes(saved, config.content)
    elif isinstance(config, tuple):
        entries = tuple(with_inputs_saved(entry, root) for entry in config)
        saved = config if all(map(is_, entries, config)) else entries
    elif is_dataclass(config) and not isinstance(config, type):
        old = {field.name: getattr(config, field.name) for field in fields(config) if field.init}
        new = {name: with_inputs_saved(value, root) for name, value in old.items()}
        saved = config if all(map(is_, new.values(), old.values())) else replace(config, **new)
    return saved


@cache
def _custom_fields() -> set[str]:
    configs = Path(str(files("hbmo_conf"))).glob("problem/*/custom.yaml")
    return set[str]().union(*(input_fields(yaml.safe_load(c.read_bytes())) for c in configs))


@cache
def _path_fields(target: str) -> set[str]:
    try:
        kind = named_class(unpinned(target)[0])
    except CodeError:
        # Building the config says what is wrong with the target.
        return set()
    hints = get_type_hints(kind) if is_dataclass(kind) else {}
    return {name for name, hint in hints.items() if {*alternatives(hint)} - {NoneType} == {Path}}
