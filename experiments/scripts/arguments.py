"""From the arguments of `run` to a command, its options and the Python values beside them."""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NoReturn

from hbmo_experiments.cli import parse_arguments
from hbmo_experiments.config.given import Given
from hbmo_experiments.config.overrides import MOST_JOBS, Override
from hbmo_experiments.scripts.nets import StagedNets, is_net
from hbmo_experiments.scripts.values import NET_KEYS, dotted, tree_value
from hbmo_experiments.usage import COMMANDS
from hbmo_problems.errors import InputError

Argument = str | os.PathLike[str] | Mapping[str, Any] | Sequence[str]

_SEARCHING = ("run", "tune", "reproduce", "resume")
_FOR_A_TERMINAL = ("-h", "--help", "-c", "--cfg")
_PROBLEMS_ON_NETS = ("opf/custom", "reconfiguration/custom")


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{self.prog}: {message}. See `{self.prog} --help`.")


def read_arguments(
    arguments: Iterable[object], sweep: object, config_dir: Any, nets: StagedNets
) -> tuple[str, Namespace, Given]:
    """Raises `InputError`."""
    words, choices = list[str](), dict[str, Sequence[Any]]()
    for argument in arguments:
        if is_net(argument):
            raise InputError("A net is given by keyword, as net=net.")
        if isinstance(argument, Mapping):
            choices |= {key: [value] for key, value in dotted(argument)}
        else:
            words += _words(argument)
    name = words.pop(0) if words and words[0] in COMMANDS else "run"
    options = _options(name, words, config_dir)
    if sweep is not None:
        if name != "run":
            raise InputError(f"{name} takes no sweep. Call run once for each value.")
        choices |= _swept(sweep)
        options.multirun = True
    overrides = [_override(key, values, nets) for key, values in choices.items()]
    if nets.paths and name != "resume" and not getattr(options, "config_dir", None):
        _check_takes_net(choices, words)
    return name, options, Given(overrides, nets.paths)


def _words(argument: object) -> list[str]:
    words: Sequence[Any] = argument if isinstance(argument, list | tuple) else [argument]
    for word in words:
        if not isinstance(word, str | os.PathLike):
            raise InputError(
                f"run takes words such as 'runs=2' and mappings, not {type(word).__name__}. "
                "Give an object by keyword, as in problem=... or algorithm=...."
            )
    return [os.fspath(word) for word in words]


def _options(name: str, words: list[str], config_dir: Any) -> Namespace:
    if name not in _SEARCHING:
        raise InputError(
            f"run takes the commands that search: {', '.join(_SEARCHING)}. "
            f"Give `hbmo {name}` to a shell."
        )
    if flags := [word for word in words if word.partition("=")[0] in _FOR_A_TERMINAL]:
        raise InputError(f"{flags[0]} runs no job. Give it to `hbmo {name}` in a shell.")
    options = parse_arguments(name, words, _Parser)
    if config_dir is not None:
        if not COMMANDS[name].composes:
            raise InputError(f"{name} takes no config_dir. Leave it out.")
        options.config_dir = [*options.config_dir, *map(Path, _words(config_dir))]
    return options


def _swept(sweep: object) -> Iterator[tuple[str, Sequence[Any]]]:
    example = "as in sweep={'algorithm': ['hbmo', 'de']}"
    if not isinstance(sweep, Mapping):
        raise InputError(f"sweep must map keys to their values, {example}.")
    for key, values in dotted(sweep):
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        if not (is_list and (listed := list(islice(values, MOST_JOBS + 1)))):
            raise InputError(f"sweep: {key} needs a list of one or more values, {example}.")
        yield key, listed


def _override(key: str, values: Sequence[Any], nets: StagedNets) -> Override:
    if key == "net":
        for value in values:
            if not is_net(value):
                raise InputError(
                    f"net is a {type(value).__name__}, but must be a pandapower net. Give a file "
                    "as problem.path, and a name in pandapower.networks as problem.network."
                )
    is_on_nets = key in NET_KEYS and any(map(is_net, values))
    key = "problem.path" if is_on_nets else key
    return Override(key, tuple(tree_value(key, value, nets) for value in values))


def _check_takes_net(choices: Mapping[str, Sequence[Any]], words: Sequence[str]) -> None:
    if not any(is_net(value) for key in NET_KEYS for value in choices.get(key, ())):
        return
    given = [*words, *(f"{k}={v}" for k in ("problem", "experiment") for v in choices.get(k, ()))]
    if not any(mark in word for word in given for mark in (*_PROBLEMS_ON_NETS, "experiment=")):
        problems = " or ".join(f"problem='{name}'" for name in _PROBLEMS_ON_NETS)
        raise InputError(f"A net needs {problems}.")
