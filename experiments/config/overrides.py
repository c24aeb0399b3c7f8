"""Hydra's override grammar, except that paths and names are taken literally."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from itertools import islice
from os.path import lexists
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from hbmo_experiments.config.inputs import is_input_key
from hbmo_experiments.config.typed import TARGET
from hbmo_problems.errors import InputError

MOST_JOBS = 100_000

_LITERAL_KEYS = (
    "output",
    "solution",
    "ray.address",
    "tracking.experiment",
    "tracking.uri",
    "tune.storage",
)
_LITERAL_AND_SWEPT_KEYS = (
    "algorithm",
    "algorithm.target",
    "experiment",
    "problem",
    "problem.target",
)
_DELETED = object()


@dataclass(frozen=True)
class Override:
    key: str
    values: tuple[Any, ...]
    """More than one in a sweep."""


def is_literal(key: str) -> bool:
    return key in _LITERAL_KEYS or key in _LITERAL_AND_SWEPT_KEYS or is_input_key(key)


def parse_overrides(
    arguments: Iterable[str], *, sweep: bool = False, then: Iterable[Override] = ()
) -> list[Override]:
    """Of two for one key, the later holds."""
    parsed = [_parse(argument, sweep) for argument in arguments]
    return list({override.key: override for override in (*parsed, *then)}.values())


def single_values(arguments: Iterable[str]) -> dict[str, Any]:
    return {override.key: override.values[0] for override in parse_overrides(arguments)}


def _parse(argument: str, sweep: bool) -> Override:
    written_key, equals, text = argument.partition("=")
    key = written_key.lstrip("+")
    if key.startswith("~"):
        return Override(key[1:], (_DELETED,))
    if not (equals and key):
        raise InputError(f"{argument} is not of the form key=value. {_cure_for(argument)}")
    if is_literal(key):
        split = sweep and key not in _LITERAL_KEYS and not lexists(_unquoted(text))
        return Override(key, tuple(map(_literal, _listed(text) if split else [text])))
    parser = OverridesParser.create()
    try:
        parsed = parser.parse_override(f"key={text}")
        if not parsed.is_sweep_override():
            return Override(key, (parsed.value(),))
        if not sweep:
            raise InputError(
                f"{argument} gives several values. Add -m to sweep over them, "
                f"or write a list as [{text}], or a number without commas."
            )
        texts = list(islice(parsed.sweep_string_iterator(), MOST_JOBS + 1))
        if not texts:
            raise InputError(f"{argument} gives no value to sweep over.")
        return Override(key, tuple(parser.parse_override(f"key={t}").value() for t in texts))
    except HydraException:
        raise InputError(
            f"{argument}: the value cannot be read. Write a number, a word, a list such as [1,2], "
            "or text in quotes."
        ) from None


def _cure_for(argument: str) -> str:
    if lexists(argument):
        return "To solve a file, write problem=opf/custom problem.path=FILE."
    return "If it is part of a path, put the whole argument in the shell's quotes."


def _listed(text: str) -> list[str]:
    """The parts between commas, of which those that together name a file stay together."""
    parts, values = text.split(","), []
    while parts:
        whole = next((n for n in range(len(parts), 1, -1) if _is_one(",".join(parts[:n]))), 1)
        values.append(",".join(parts[:whole]))
        parts = parts[whole:]
    return values


def _is_one(text: str) -> bool:
    bare = _unquoted(text)
    return lexists(bare) or (bare != text and text[0] not in bare)


def _literal(text: str) -> str | None:
    return None if text == "null" else _unquoted(text)


def _unquoted(text: str) -> str:
    """Hydra's users are used to quoting, so quotes count only where a file is so named."""
    quoted = len(text) >= 2 and text[0] == text[-1] and text[0] in "'\""
    return text[1:-1] if quoted and not lexists(text) else text


def overridden(tree: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the tree with these dotted keys set."""
    tree = deepcopy(dict(tree))
    # Another class has other settings, so a new target goes first and clears the old ones.
    for key in sorted(values, key=lambda key: not key.endswith(TARGET)):
        *parents, name = key.split(".")
        node = tree
        for parent in parents:
            if not isinstance(node.get(parent), dict):
                node[parent] = {}
            node = node[parent]
        value = values[key]
        if name == TARGET and node.get(TARGET) != value:
            node.clear()
        if value is _DELETED:
            node.pop(name, None)
        elif isinstance(value, dict) and isinstance(node.get(name), dict):
            node[name] = overridden(node[name], value)
        else:
            node[name] = value
    return tree
