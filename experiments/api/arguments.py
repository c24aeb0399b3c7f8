"""The arguments of `run`, as configs: command-line words, Python values, live objects and nets."""

import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from copy import deepcopy
from dataclasses import MISSING, fields, is_dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from hbmo.algorithm import Algorithm
from hbmo.user_code import UserCode
from hbmo_experiments.config.code import live
from hbmo_experiments.config.composition import LiveChoice
from hbmo_experiments.config.overrides import MOST_JOBS, Override
from hbmo_experiments.config.typed import TARGET, describe
from hbmo_experiments.launch import Configs, compose
from hbmo_problems.errors import InputError
from hbmo_problems.files import FileInMemory

Argument = str | os.PathLike[str] | Mapping[str, Any] | Sequence[str]

_SEARCHING = ("run", "tune", "reproduce", "resume")
_OTHER_COMMANDS = ("init", "evaluate", "report", "sync", "ui", "list")
_FOR_A_TERMINAL = ("-h", "--help", "-c", "--cfg")
_PROBLEMS_ON_NETS = ("opf/custom", "reconfiguration/custom")
_LONGEST_NAME = 40
_NET_KEYS = ("net", "problem.network", "problem.path")
_CODE_KEYS = ("problem.target", "algorithm.target")
_ARGUMENT_KEYS = ("problem.args.", "algorithm.args.")
_GROUPS = ("problem", "algorithm")


def configs_of(arguments: Iterable[object], sweep: object, config_dir: Any) -> Configs:
    """Raises `InputError`."""
    words, choices = list[str](), dict[str, Sequence[Any]]()
    for argument in arguments:
        if _is_net(argument):
            raise InputError("A net is given by keyword, as net=net.")
        if isinstance(argument, Mapping):
            choices |= {key: [value] for key, value in _dotted(argument)}
        else:
            words += _words(argument)
    command = words.pop(0) if words and words[0] in (*_SEARCHING, *_OTHER_COMMANDS) else "run"
    if command not in _SEARCHING:
        raise InputError(
            f"run takes the commands that search: {', '.join(_SEARCHING)}. "
            f"Give `hbmo {command}` to a shell."
        )
    words, has_multirun, config_dirs = _without_flags(command, words)
    config_dirs += [] if config_dir is None else _words(config_dir)
    if (is_sweep := has_multirun or sweep is not None) and command != "run":
        raise InputError(f"{command} takes no sweep. Call run once for each value.")
    if config_dirs and command not in ("run", "tune"):
        raise InputError(f"{command} takes no config_dir. Leave it out.")
    if command == "resume" and not words:
        raise InputError("resume needs a result folder, as in run('resume', folder).")
    folder = Path(words.pop(0)) if command == "resume" else None
    choices |= {} if sweep is None else dict(_swept(sweep))
    values = [_override(key, listed) for key, listed in choices.items()]
    if not (folder or config_dirs):
        _check_takes_net(choices, words)
    folders = list(map(Path, config_dirs))
    return compose(command, words, values, sweep=is_sweep, config_dirs=folders, folder=folder)


def _words(argument: object) -> list[str]:
    words: Sequence[Any] = argument if isinstance(argument, list | tuple) else [argument]
    for word in words:
        if not isinstance(word, str | os.PathLike):
            raise InputError(
                f"run takes words such as 'runs=2' and mappings, not {type(word).__name__}. "
                "Give an object by keyword, as in problem=... or algorithm=...."
            )
    return [os.fspath(word) for word in words]


def _without_flags(command: str, words: list[str]) -> tuple[list[str], bool, list[str]]:
    """The other words, whether `-m` is there, and the folders of `--config-dir`."""
    plain, has_multirun, config_dirs, rest = [], False, [], iter(words)
    for word in rest:
        flag, _, value = word.partition("=")
        if word in ("-m", "--multirun"):
            has_multirun = True
        elif flag in ("-cd", "--config-dir"):
            config_dirs.append(value or next(rest, ""))
            if not config_dirs[-1]:
                raise InputError(f"{flag}: expected one argument, a folder of configs.")
        elif flag in _FOR_A_TERMINAL:
            raise InputError(f"{word} runs no job. Give it to `hbmo {command}` in a shell.")
        elif flag in ("-cn", "--config-name", "-cp", "--config-path"):
            raise InputError(f"run does not take {flag}. Give a saved config as config=FILE.")
        elif word.startswith("-"):
            raise InputError(f"run does not take {word}. Write key=value, with no dashes.")
        else:
            plain.append(word)
    return plain, has_multirun, config_dirs


def _swept(sweep: object) -> Iterator[tuple[str, Sequence[Any]]]:
    example = "as in sweep={'algorithm': ['hbmo', 'de']}"
    if not isinstance(sweep, Mapping):
        raise InputError(f"sweep must map keys to their values, {example}.")
    for key, values in _dotted(sweep):
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        if not (is_list and (listed := list(islice(values, MOST_JOBS + 1)))):
            raise InputError(f"sweep: {key} needs a list of one or more values, {example}.")
        yield key, listed


def _override(key: str, values: Sequence[Any]) -> Override:
    if key == "net":
        for value in values:
            if not _is_net(value):
                raise InputError(
                    f"net is a {type(value).__name__}, but must be a pandapower net. Give a file "
                    "as problem.path, and a name in pandapower.networks as problem.network."
                )
    is_on_nets = key in _NET_KEYS and any(map(_is_net, values))
    key = "problem.path" if is_on_nets else key
    return Override(key, tuple(_tree_value(key, value) for value in values))


def _check_takes_net(choices: Mapping[str, Sequence[Any]], words: Sequence[str]) -> None:
    if not any(_is_net(value) for key in _NET_KEYS for value in choices.get(key, ())):
        return
    keys = ("problem", "experiment", "config")
    given = [*words, *(f"{key}={value}" for key in keys for value in choices.get(key, ()))]
    marks = (*_PROBLEMS_ON_NETS, "experiment=", "config=")
    if not any(mark in word for word in given for mark in marks):
        problems = " or ".join(f"problem='{name}'" for name in _PROBLEMS_ON_NETS)
        raise InputError(f"A net needs {problems}.")


def _dotted(tree: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested mappings become dotted keys, down to those that are values themselves."""
    for name, value in tree.items():
        key = f"{prefix}{name}".lstrip("+")
        is_whole = _is_net(value) or key.startswith(("search_space.", *_ARGUMENT_KEYS, *_CODE_KEYS))
        # An empty mapping of workers must be refused, and not vanish here.
        if isinstance(value, Mapping) and not is_whole and (value or not key.endswith(".workers")):
            yield from _dotted(value, f"{key}.")
        elif value is not None or key != "experiment":
            yield key, value


def _tree_value(key: str, value: Any) -> Any:
    """A Python value as a config tree holds it. Raises `InputError`."""
    if key.startswith(_ARGUMENT_KEYS):
        # The problem's or the algorithm's own settings say what these may be.
        return value
    if _is_net(value):
        if not key.endswith("problem.path"):
            raise InputError(f"{key} is a pandapower net. Give that as net=....")
        return _as_file(value)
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
        return {name: _tree_value(f"{key}.{name}", entry) for name, entry in value.items()}
    if isinstance(value, Sequence | Set):
        entries = sorted(value, key=str) if isinstance(value, Set) else value
        return [_tree_value(f"{key}.{place}", entry) for place, entry in enumerate(entries)]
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


def _choice(group: str, value: Any) -> LiveChoice:
    if isinstance(value, Sequence | Set):
        raise InputError(f"{group} takes one value. For several, give sweep={{'{group}': [...]}}.")
    if group == "algorithm" and is_dataclass(value) and isinstance(value, Algorithm):
        name, settings = "hbmo", _object("algorithm.", value)
    else:
        name, settings = "python", {"target": _code(value)}
    choice = LiveChoice(name)
    choice.settings = {f"{group}.{key}": setting for key, setting in settings.items()}
    return choice


def _code(value: object) -> UserCode:
    return value if isinstance(value, UserCode) else UserCode(value)


def _tree_of(operator: Any) -> Any:
    return describe(_with_dropped_entries(operator), Algorithm, code=live)


def _with_dropped_entries(value: Any) -> Any:
    """The operator with null for each default entry that it lacks, as a tree would keep those."""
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


def _is_net(value: object) -> bool:
    """Whether this is a pandapower net. Imports nothing."""
    pandapower = sys.modules.get("pandapower")
    return pandapower is not None and isinstance(value, pandapower.pandapowerNet)


def _as_file(net: Any) -> FileInMemory:
    """The net as the JSON file that the result folder will keep."""
    name = net.get("name")
    name = re.sub(r"[\W_]+", "-", name if isinstance(name, str) else "")[:_LONGEST_NAME].strip("-")
    file = FileInMemory(f"the net {name}".strip())
    file.content, file.file_name = _text_of(net).encode(), f"{name or 'net'}.json"
    return file


def _text_of(net: Any) -> str:
    """The JSON without results, so that the input is the same after the user's own power flow."""
    from hbmo_problems.grid.formats.pandapower.engine import encoded
    from hbmo_problems.grid.reference import empty_net

    try:
        bare, empty = deepcopy(net), empty_net()
        for key in list(bare):
            if key.startswith("res_") or key in ("converged", "OPF_converged"):
                del bare[key]
                if key in empty:
                    bare[key] = deepcopy(empty[key])
        return encoded(bare)
    except Exception as error:
        raise InputError(
            f"The net cannot be saved by pandapower.to_json, as the result folder needs: {error}. "
            "Remove objects of your own from it."
        ) from error
