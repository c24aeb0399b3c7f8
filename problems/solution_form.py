"""Checks of form that the solutions of all problems share."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hbmo_problems.errors import InputError, suggest

_LARGEST_NUMBER = 1e12
_LONGEST_QUOTE = 40


def solution_object(data: object, keys: Sequence[str], source: str) -> dict[str, Any]:
    """`data`, unless it is no solution at all. The first of `keys` is one that each must have."""
    if not isinstance(data, dict):
        raise InputError(
            f"{source}: a solution is an object with the key{'s' * (len(keys) > 1)} "
            f"{', '.join(keys)}, not {quote(data)}."
        )
    if keys[0] not in data and data.keys() & {"runs", "solution"}:
        raise InputError(
            f'{source}: this holds more than a solution. Save only the object under "solution".'
        )
    return data


def unknown_key_faults(data: Mapping[str, object], keys: Sequence[str]) -> list[str]:
    return [
        f"unknown key {quote(key)}. {suggest(str(key), keys)}" for key in data if key not in keys
    ]


def number_faults(what: str, value: object, positive: bool = False) -> Iterator[str]:
    if isinstance(value, bool) or not isinstance(value, int | float):
        yield f"{what} is {quote(value)}. Write a number, with no quotes."
    elif not abs(value) <= _LARGEST_NUMBER:
        yield f"{what} is {quote(value)}. Write a finite number, within ±{_LARGEST_NUMBER:g}."
    elif positive and value <= 0:
        yield f"{what} is {quote(value)}. It must be above 0."


def quote(value: object) -> str:
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    text = json.dumps(value, default=repr)
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."
