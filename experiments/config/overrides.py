"""Overrides: reading them in Hydra's grammar, setting them in a tree, and resolving `${...}`.

Paths and names are taken literally, but for the interpolations in them.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import MISSING, dataclass, make_dataclass
from datetime import datetime
from difflib import get_close_matches
from functools import reduce
from glob import glob
from itertools import islice
from operator import getitem
from os.path import expanduser, lexists
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, IntervalSweep
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.config.code import as_given
from hbmo_experiments.config.inputs import is_input_key
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.typed import TARGET, Removed, build, defaults_of, describe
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
    "config",
    "experiment",
    "problem",
    "problem.target",
    "search_space",
)
_ROOTS = (*JobConfig.__dataclass_fields__, "paper", "tune")
_PARTS = {
    group: make_dataclass(group, [(group, JobConfig.__annotations__[group])])
    for group in ("problem", "algorithm")
}
_INTERPOLATION = re.compile(r"(\\?)(\$\{([\w.]+)(:(?:[^{}]|\{[^{}]*\})*)?\})")
_OPEN_CONFIG = re.compile(r"python|\w+/custom")
_SWEEP_FUNCTION = re.compile(r"(choice|glob|shuffle|sort|tag)\(.*\)", re.DOTALL)
_NOW = re.compile(r"(?<!\\)\$\{now:([^{}]*)\}")

_Place = tuple[Any, ...]


@dataclass(frozen=True)
class Override:
    key: str
    values: tuple[Any, ...]
    """More than one in a sweep."""


def is_literal(key: str) -> bool:
    return key in _LITERAL_KEYS or key in _LITERAL_AND_SWEPT_KEYS or is_input_key(key)


def parse_overrides(
    arguments: Iterable[str],
    *,
    sweep: bool = False,
    then: Iterable[Override] = (),
    catalogue: Catalogue | None = None,
) -> list[Override]:
    """The overrides in these arguments. Of two for one key, the later holds.

    `glob()` chooses among the configs of the `catalogue`, which are by default ours alone.
    """
    parsed = [_parse(argument, sweep, catalogue) for argument in arguments]
    return list({override.key: override for override in (*parsed, *then)}.values())


def single_values(arguments: Iterable[str]) -> dict[str, Any]:
    return {override.key: override.values[0] for override in parse_overrides(arguments)}


def _parse(argument: str, sweep: bool, catalogue: Catalogue | None) -> Override:
    written_key, equals, text = argument.partition("=")
    key = written_key.lstrip("+")
    if key.startswith("~"):
        if equals:
            raise InputError(f"{key} takes no value. Write {key} alone, or {key[1:]}=VALUE.")
        if key[1:] in ("algorithm", "problem") or key.endswith(TARGET):
            raise InputError(f"{key[1:]} cannot be removed. Choose another with {key[1:]}=NAME.")
        return Override(key[1:], (None if key == "~experiment" else Removed(MISSING),))
    if not (equals and key):
        raise InputError(f"{argument} is not of the form key=value. {_cure_for(argument)}")
    is_function = key not in _LITERAL_KEYS and _SWEEP_FUNCTION.fullmatch(text) and not lexists(text)
    if is_literal(key) and not is_function:
        split = sweep and key not in _LITERAL_KEYS and not lexists(_unquoted(text))
        return Override(key, tuple(map(_literal, _listed(text) if split else [text])))
    parser = OverridesParser.create()
    try:
        parsed = parser.parse_override(f"key={text}")
        if not parsed.is_sweep_override():
            return Override(key, (parsed.value(),))
        if isinstance(span := parsed.value(), IntervalSweep):
            log = ",log:true" if "log" in span.tags else ""
            raise InputError(
                f"{argument} is a range to search. Use `hbmo tune` with "
                f"'search_space.{key}={{low:{span.start:g},high:{span.end:g}{log}}}', or list "
                "values to sweep over with range(START,STOP,STEP)."
            )
        if not sweep:
            if is_function:
                raise InputError(f"{argument} gives several values. Add -m to sweep over them.")
            raise InputError(
                f"{argument} gives several values. Add -m to sweep over them, "
                f"or write a list as [{text}], or a number without commas."
            )
        if isinstance(pattern := parsed.value(), Glob):
            return Override(key, _matches(argument, key, pattern, catalogue or Catalogue()))
        texts = list(islice(parsed.sweep_string_iterator(), MOST_JOBS + 1))
        if not texts:
            raise InputError(f"{argument} gives no value to sweep over.")
        if is_literal(key):
            return Override(key, tuple(map(_literal, texts)))
        return Override(key, tuple(parser.parse_override(f"key={t}").value() for t in texts))
    except HydraException:
        raise InputError(
            f"{argument}: the value cannot be read. Write a number, a word, a list such as [1,2], "
            "or text in quotes."
        ) from None


def _matches(argument: str, key: str, pattern: Glob, catalogue: Catalogue) -> tuple[str, ...]:
    """A group's configs, but those that wait for the user's data or code. Or else files."""
    if key in catalogue.groups:
        names = [name for name in catalogue.options(key) if not _OPEN_CONFIG.fullmatch(name)]
        cure = "See `hbmo list`"
    elif key == "config" or is_input_key(key):
        names = sorted({name for each in pattern.include for name in glob(each)})  # noqa: PTH207
        cure = "Give a pattern of files, from the working directory"
    else:
        raise InputError(f"{argument}: glob() chooses among configs or files. List values as a,b.")
    if not (matches := pattern.filter(names)):
        raise InputError(f"{argument} matches nothing. {cure}.")
    return tuple(matches)


def _cure_for(argument: str) -> str:
    if lexists(argument) and argument.endswith("config.yaml"):
        return "For a new job from a saved config, write config=FILE."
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
    holds_default = bool(_INTERPOLATION.search(text)) and "," not in _INTERPOLATION.sub("", text)
    return holds_default or lexists(bare) or (bare != text and text[0] not in bare)


def _literal(text: str) -> str | None:
    return None if text == "null" else _unquoted(text)


def _unquoted(text: str) -> str:
    """Hydra's users are used to quoting, so quotes count only where a file is so named."""
    quoted = len(text) >= 2 and text[0] == text[-1] and text[0] in "'\""
    return text[1:-1] if quoted and not lexists(text) else text


def overridden(
    tree: Mapping[str, Any], values: Mapping[str, Any], kind: type | None = None
) -> dict[str, Any]:
    """A copy of a resolved tree with the user's values set. They may refer to `kind`'s defaults."""
    return interpolated(merged(tree, values), kind, resolved=tree)


def merged(tree: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of the tree with these dotted keys set. Raises `InputError`."""
    return _merged(_mapped(tree, lambda _, leaf: leaf), values, "")


def _merged(tree: dict[str, Any], values: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    # Another class has other settings, so new targets go first and clear the old ones.
    targets = sorted((key for key in values if str(key).endswith(TARGET)), key=len)
    for key in dict.fromkeys([*targets, *values]):
        _set(tree, str(key).split("."), _mapped(values[key], lambda _, leaf: leaf), prefix)
    return tree


def _set(node: Any, names: list[str], value: Any, prefix: str) -> None:
    name: Any = names[0]
    key = f"{prefix}{name}"
    if isinstance(node, list):
        if not (name.isdecimal() and int(name) < len(node)):
            raise InputError(f"There is no key {key}. The list has {len(node)} entries, from 0.")
        old = node[name := int(name)]
    else:
        old = node.get(name, MISSING)
    if names[1:]:
        if not isinstance(old, dict | list):
            node[name] = {}
        _set(node[name], names[1:], value, f"{key}.")
    elif isinstance(value, Removed) and isinstance(node, list):
        del node[name]
    elif isinstance(value, Removed) or (value is None and _is_worker(key)):
        node[name] = old if isinstance(old, Removed) else Removed(old)
    elif isinstance(value, dict) and isinstance(old, dict):
        if old and not value:
            raise InputError(f"{key} is {{}}, which changes nothing. Drop each entry: ~{key}.NAME.")
        _merged(old, value, f"{key}.")
    else:
        if name == TARGET and old != value:
            node.clear()
        node[name] = value


def _is_worker(key: str) -> bool:
    """Null drops a worker, so one that is misspelt must not pass as a new entry."""
    return key.split(".")[-3:-1] == ["nursing", "workers"]


def interpolated(
    tree: dict[str, Any],
    kind: type | None = None,
    *,
    resolved: Mapping[str, Any] | None = None,
    now: datetime | None = None,
) -> dict[str, Any]:
    """The tree with each `${...}` resolved, but for those in `resolved`. Raises `InputError`."""
    texts = dict(_texts(tree).items() - _texts(resolved or {}).items())
    if not texts:
        return tree
    moment = now or datetime.now()

    def written(place: _Place, leaf: Any) -> Any:
        if place in texts:
            text = _escaped_path(leaf) if is_literal(_dotted(place)) else leaf
            return _NOW.sub(lambda match: moment.strftime(match[1]), text)
        if isinstance(leaf, str):
            return _escaped(leaf)
        return leaf if type(leaf) in (bool, int, float) else None

    def read(place: _Place, leaf: Any) -> Any:
        if place not in texts:
            return leaf
        value = reduce(getitem, place, config)
        if OmegaConf.is_config(value):
            return OmegaConf.to_container(value, resolve=True)
        is_text = is_literal(_dotted(place)) or _dotted(place).endswith("_name")
        return str(value) if is_text and value is not None else value

    try:
        config = OmegaConf.create(_mapped(_filled(_defaults(tree, kind), tree), written))
        return _mapped(tree, read)
    except OmegaConfBaseException as error:
        reason = str(error).partition("\n")[0].rstrip(".")
        raise InputError(
            f"{error.full_key}: {reason}. Write the value out, or \\${{ for these very characters."
        ) from None


def resolved_name(key: str, name: Any) -> Any:
    """The name of a config or a file, which is needed before there is a tree to refer to."""
    return reduce(getitem, key.split("."), interpolated(merged({}, {key: name})))


def _defaults(tree: dict[str, Any], kind: type | None) -> dict[str, Any]:
    """What an interpolation may refer to, though no config states it."""
    if kind is None:
        return {}

    def settled(node: Any) -> Any:
        if not isinstance(node, dict):
            return node
        return {k: settled(v) for k, v in node.items() if isinstance(v, dict) or not _texts([v])}

    defaults = defaults_of(kind)
    for group, part in _PARTS.items():
        # The building of the whole config says what is wrong with a part.
        with suppress(InputError):
            defaults |= describe(build(part, {group: settled(tree.get(group))}), code=as_given)
    return defaults


def _filled(defaults: Any, node: Any) -> Any:
    if not (isinstance(defaults, dict) and isinstance(node, dict)):
        return node
    return defaults | {name: _filled(defaults.get(name), child) for name, child in node.items()}


def _escaped_path(text: str) -> str:
    """A path's `${...}` is plain text if the file exists, or if it names no key or resolver."""
    if lexists(expanduser(text)):  # noqa: PTH111
        return _escaped(text)
    pieces, plain, end = list[str](), "", 0
    for match in _INTERPOLATION.finditer(text):
        backslash, whole, name, arguments = match.groups()
        plain, end = plain + text[end : match.start()], match.end()
        # A near miss counts as a key, so that it is refused.
        is_key = get_close_matches(name.partition(".")[0], _ROOTS, cutoff=0.75) or name[0] == "."
        if backslash or not (arguments or is_key):
            plain += whole
        else:
            pieces, plain = [*pieces, _escaped(plain), whole], ""
    return "".join([*pieces, _escaped(plain + text[end:])])


def _escaped(text: str) -> str:
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def _texts(tree: Any) -> dict[_Place, str]:
    """The values that hold `${`."""
    leaves: dict[_Place, Any] = {}
    _mapped(tree, leaves.setdefault)
    return {place: leaf for place, leaf in leaves.items() if isinstance(leaf, str) and "${" in leaf}


def _mapped(node: Any, change: Callable[[_Place, Any], Any], place: _Place = ()) -> Any:
    if isinstance(node, dict):
        return {name: _mapped(child, change, (*place, name)) for name, child in node.items()}
    if isinstance(node, list):
        return [_mapped(child, change, (*place, number)) for number, child in enumerate(node)]
    return change(place, node)


def _dotted(place: _Place) -> str:
    return ".".join(map(str, place))
