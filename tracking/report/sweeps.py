"""The sweeps among some results, found by the settings in which groups of runs differ.

A folder does not say which keys its command swept, and one sweep may come from several commands.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any

from hbmo_tracking.records import value_text
from hbmo_tracking.report.labels import plain_value, varied_keys
from hbmo_tracking.report.records import ComparedProblem, RunGroup

# Two algorithms that merely share their operators are not yet a sweep.
_FEWEST_NAMED_APART = 3


@dataclass(frozen=True)
class Point:
    problem: ComparedProblem
    group: RunGroup

    @cached_property
    def settings(self) -> dict[str, Any]:
        return {
            **{f"problem.{key}": value for key, value in self.problem.settings.items()},
            **self.group.settings,
            **{f"budget.{key}": limit for key, limit in self.group.budget.items()},
        }

    def value(self, key: str) -> Any:
        return plain_value(key, self.settings)


@dataclass(frozen=True)
class Sweep:
    keys: tuple[str, ...]
    """One for a line plot, and two for a heat map."""
    series: dict[str, list[Point]]
    """By algorithm. A heat map has one."""

    @property
    def points(self) -> list[Point]:
        return [point for own in self.series.values() for point in own]

    @property
    def problems(self) -> list[ComparedProblem]:
        return list({point.problem.label: point.problem for point in self.points}.values())

    def levels(self, key: str) -> list[Any]:
        """The key's values: numbers in rising order, and then the others."""
        values = {repr(point.value(key)): point.value(key) for point in self.points}.values()
        others = sorted((value for value in values if not is_number(value)), key=value_text)
        return [*sorted(filter(is_number, values)), *others]


def is_number(value: object) -> bool:
    return type(value) in (int, float)


def swept_keys(problems: Sequence[ComparedProblem]) -> list[str]:
    """The keys in which some algorithm's jobs differ, on one problem or on its namesakes."""
    families = (points for _, points in _families(problems))
    return list(dict.fromkeys(key for points in families for key in _keys(points)))


def find_sweeps(problems: Sequence[ComparedProblem]) -> list[Sweep]:
    """Lines over the same key, on the same problems, share a plot."""
    sweeps = dict[object, Sweep]()
    for name, family in _families(problems):
        for points in (grid for grid in _grids(family) if any(p.group.feasible for p in grid)):
            keys = tuple(_keys(points))
            where = frozenset(point.problem.label for point in points)
            identity: object = (keys, where)
            if len(keys) > 1 or (identity in sweeps and name in sweeps[identity].series):
                identity = len(sweeps)
            sweeps.setdefault(identity, Sweep(keys, {})).series[name] = points
    return list(sweeps.values())


def _families(problems: Sequence[ComparedProblem]) -> Iterator[tuple[str, list[Point]]]:
    """The groups of one algorithm on problems of one name, with the algorithm's name."""
    namesakes = defaultdict[tuple[str, str], list[Point]](list)
    for problem in problems:
        # The settings of other programs are not known.
        for point in (Point(problem, g) for g in problem.groups if "table" not in g.settings):
            namesakes[problem.name, point.group.name].append(point)
    yield from ((name, points) for (_, name), points in namesakes.items() if len(points) > 1)
    # The user may have named each job of a sweep, as `algorithm_name='de ${algorithm.size}'` does.
    kin = defaultdict[str, list[Point]](list)
    for point, *others in namesakes.values():
        kinds = [
            item for item in point.settings.items() if item[0].endswith(("_target_", "target"))
        ]
        if not others:
            kin[repr((point.problem.name, kinds))].append(point)
    for points in kin.values():
        if len(points) >= _FEWEST_NAMED_APART:
            yield str(points[0].value("algorithm._target_")), points


def _grids(family: Sequence[Point]) -> Iterator[list[Point]]:
    """The whole family if it fills a grid, and else what each command's folder holds of it."""
    alike = defaultdict[str, list[Point]](list)
    for point in family:
        alike[point.problem.objective_label].append(point)
    for points in alike.values():
        if _share_filled(points) == 1:
            yield points
            continue
        folders = defaultdict[Path, dict[int, Point]](dict)
        for place, point in enumerate(points):
            for source in point.group.sources:
                folders[Path(source).parent][place] = point
        parts = {tuple(own): list(own.values()) for own in folders.values()}
        yield from (part for part in parts.values() if _share_filled(part) >= 0.5)


def _share_filled(points: Sequence[Point]) -> float:
    """Of the grid of their one or two varied keys. 0 if those do not tell them apart."""
    keys = _keys(points)
    places = Counter(tuple(repr(point.value(key)) for key in keys) for point in points)
    if not 1 <= len(keys) <= 2 or len(places) < len(points):
        return 0.0
    return len(places) / prod(len(set(column)) for column in zip(*places, strict=True))


def _keys(points: Iterable[Point]) -> list[str]:
    return varied_keys([point.settings for point in points])
