"""Solutions of the user's problem: plain JSON values, by default each variable under its name."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, is_dataclass
from math import isfinite
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.space import Space
from hbmo_problems.case import Solution, broken_limit
from hbmo_problems.errors import InputError
from hbmo_problems.solution_form import quote, solution_object, unknown_key_faults

_TOLERANCE = 1e-9


def by_name(space: Space, genes: FloatArray) -> Solution:
    is_whole = space.stepped & (space.step % 1 == 0) & (space.lower % 1 == 0)
    return {
        name: round(value) if whole else value
        for name, value, whole in zip(space.names, genes.tolist(), is_whole, strict=True)
    }


def read_by_name(space: Space, data: object, source: str) -> Solution:
    """A plain list holds the variables in their order. Raises `InputError`."""
    if isinstance(data, list) and len(data) == len(space):
        data = dict(zip(space.names, data, strict=True))
    solution = solution_object(data, space.names, source)
    faults = unknown_key_faults(solution, space.names)
    for name in space.names:
        if name not in solution:
            faults.append(f"{name} is missing. Give every variable.")
        elif type(value := solution[name]) not in (int, float) or not abs(value) < 1e308:
            faults.append(f"{name} is {quote(value)}. Write a finite number, with no quotes.")
    if faults:
        raise InputError(*(f"{source}: {fault}" for fault in faults))
    return solution


def genes_of(space: Space, solution: Solution) -> FloatArray:
    return np.array([solution[name] for name in space.names], dtype=np.float64)


def outside_space(space: Space, genes: FloatArray) -> Iterator[str]:
    for name, value, nearest, low, high, step in zip(
        space.names, genes, space.snap(genes), space.lower, space.upper, space.step, strict=True
    ):
        tolerance = _TOLERANCE * max(abs(low), abs(high))
        if broken := broken_limit(name, value, low, high, tolerance):
            yield from broken
        elif abs(value - nearest) > tolerance:
            yield f"{name} {value:.6g} is not on its steps of {step:g} from {low:g}"


def plain(value: Any) -> Any:
    """As JSON can hold it. Raises `TypeError`."""
    if is_dataclass(value) and not isinstance(value, type):
        value = asdict(value)
    elif hasattr(value, "to_dict"):
        value = value.to_dict()
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple | range | set | frozenset):
        return list(map(plain, sorted(value) if isinstance(value, set | frozenset) else value))
    if value is None or isinstance(value, str | int | float):
        return None if isinstance(value, float) and not isfinite(value) else value
    raise TypeError(f"JSON cannot hold a {type(value).__name__}")


def leaves(node: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(node, dict):
        for key, child in node.items():
            yield from leaves(child, f"{name}.{key}" if name else key)
    elif isinstance(node, list):
        for place, child in enumerate(node):
            yield from leaves(child, f"{name}[{place}]")
    else:
        yield name, node
