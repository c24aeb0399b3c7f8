"""A search space: which keys of a job are tuned, and within what."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from hbmo.rivals.own import OwnAlgorithm
from hbmo_experiments.config.code import live, load_code, named
from hbmo_experiments.config.overrides import merged
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.typed import annotation_at, build, check_value, describe, flattened
from hbmo_problems.errors import InputError, suggest
from hbmo_tracking.study import Parameters

_TUNED_GROUPS = ("algorithm", "islands")

_RANGE_KEYS = {"low", "high", "log", "choices"}
_FORM = "Write a range as {low: 1, high: 9}, with log: true if you like, or as {choices: [a, b]}"


@dataclass(frozen=True)
class Interval:
    """A range of values, which are whole numbers if its ends are."""

    low: float
    high: float
    log: bool

    def holds(self, value: object) -> bool:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        return is_number and self.low <= value <= self.high  # type: ignore[operator]


@dataclass(frozen=True)
class Categories:
    choices: tuple[Any, ...]

    def holds(self, value: object) -> bool:
        return value in self.choices


SearchSpace = dict[str, Interval | Categories]
"""By dotted key."""


def is_range(node: object) -> bool:
    return isinstance(node, Mapping) and any(
        key in _RANGE_KEYS and not isinstance(value, Mapping) for key, value in node.items()
    )


def written_ranges(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, node in tree.items():
        if isinstance(node, Mapping) and not is_range(node):
            yield from written_ranges(node, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", node


def checked_space(written: Mapping[str, Any], config: JobConfig) -> SearchSpace:
    """Raises one `InputError` for all the faults."""
    values, space, faults = tunable_values(config), SearchSpace(), list[str]()
    for key, node in written.items():
        try:
            space[key] = _range(key, node, config, values)
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(*faults)
    return space


def tunable_values(config: JobConfig) -> Parameters:
    tree = describe(config, code=named)
    if isinstance(config.algorithm, OwnAlgorithm):
        load_code(config.algorithm, "algorithm")
        tree["algorithm"]["args"] = config.algorithm.default_args() | tree["algorithm"]["args"]
    return dict(flattened({group: tree[group] for group in _TUNED_GROUPS}))


def with_parameters(config: JobConfig, parameters: Parameters) -> JobConfig:
    """Raises `InputError` for values that do not go together."""
    built = build(JobConfig, merged(describe(config, code=live), parameters))
    return replace(config, algorithm=built.algorithm, islands=built.islands)


def _range(key: str, node: Any, config: JobConfig, values: Parameters) -> Interval | Categories:
    where = f"search_space.{key}"
    if key not in values:
        if key.partition(".")[0] not in _TUNED_GROUPS:
            raise InputError(f"{where}: only keys under algorithm and islands can be tuned.")
        raise InputError(f"{where}: {config.algorithm_name} has no {key}. {suggest(key, values)}")
    typed = partial(check_value, annotation=annotation_at(config, key))
    if is_range(node) and set(node) == {"choices"}:
        choices = node["choices"]
        if isinstance(choices, list) and choices and not any(map(_is_nested, choices)):
            checked = (typed(choice, key=f"A choice of {where}") for choice in choices)
            return Categories(tuple(dict.fromkeys(checked)))
    if not (is_range(node) and {"low", "high"} <= set(node) <= {"low", "high", "log"}):
        raise InputError(f"{where} is {node}. {_FORM}.")
    low, high = (typed(node[end], key=f"{where}.{end}") for end in ("low", "high"))
    log = check_value(node.get("log", False), bool, f"{where}.log")
    if not all(type(end) in (int, float) for end in (low, high)):
        raise InputError(f"{where} has ends that are no numbers. {_FORM}.")
    if low >= high:
        raise InputError(f"{where} runs from {low} to {high}. Make high larger than low.")
    if log and low <= 0:
        raise InputError(f"{where} is logarithmic, so low must be above 0. Or set log: false.")
    if float in (type(low), type(high), type(values[key])):
        low, high = float(low), float(high)
    return Interval(low, high, log)


def _is_nested(value: object) -> bool:
    return isinstance(value, list | Mapping)
