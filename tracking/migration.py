"""The migration of a stored config: it keeps the meaning that its job was run with.

A stored config names every key. Where a later format gives a value another meaning, or adds a key
whose default differs from what was done before, the old meaning is written out here, as it loads.
"""

from collections.abc import Callable, Iterator
from typing import Any

Tree = dict[str, Any]

_PROBLEMS_FROM_FORMAT_1: dict[str, Callable[[Tree], None]] = {}


def migrated(config: Tree, stored_format: int) -> Tree:
    """A job's or a study's config in today's format. Changes its argument."""
    if stored_format == 1:
        for problem in _problems(config):
            if migrate := _PROBLEMS_FROM_FORMAT_1.get(str(problem.get("_target_"))):
                migrate(problem)
    return config


def _problems(config: Tree) -> Iterator[Tree]:
    tune = config.get("tune") or {}
    for entry in (config, *tune.get("problems", ()), *tune.get("holdout", ())):
        if isinstance(problem := entry.get("problem"), dict):
            yield problem
