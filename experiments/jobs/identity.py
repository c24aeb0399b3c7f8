"""Whether two jobs, or two studies, are the same one."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hbmo_experiments.config.inputs import input_fields, input_paths
from hbmo_experiments.config.typed import describe, flattened
from hbmo_experiments.jobs.plan import Plan
from hbmo_problems.errors import InputError

GROWING_KEYS = ("runs", "tune.trials")

_GROUPS = ("problem", "algorithm", "islands", "seed", "budget", "tune", "search_space")
_NAMES = ("problem_name", "algorithm_name")


@dataclass(frozen=True)
class Identity:
    """All that decides how a job or a study goes. Names, places and addresses do not."""

    tree: Mapping[str, Any]
    """Its config, with every default filled in."""
    input_hashes: Sequence[str]

    @classmethod
    def of(cls, plan: Plan) -> "Identity":
        return cls(describe(plan.config), [plan.case.input_hash])

    def settings(self, *, budget: bool = True) -> dict[str, Any]:
        """The deciding keys, dotted, with their values."""
        settings = _settings({key: self.tree[key] for key in _GROUPS if key in self.tree})
        return {key: value for key, value in settings if budget or not key.startswith("budget.")}

    def digest(self, *, budget: bool = True) -> str:
        settings = sorted(self.settings(budget=budget).items())
        return hashlib.sha256(repr((settings, *self.input_hashes)).encode()).hexdigest()


def check_same(
    folder: Path, stored: Identity, new: Identity, plans: Sequence[Plan], *, extending: bool = False
) -> None:
    """Raises `InputError` unless `new` goes on with `stored`. `extending` may change the budget."""
    kind = "study" if "tune" in new.tree else "job"
    old_values, new_values = (dict(flattened(each.tree)) for each in (stored, new))
    then, now = (each.settings(budget=not extending) for each in (stored, new))
    if differing := [key for key in then | now if then.get(key) != now.get(key)]:
        # Another name says more than the first of the many settings that come with it.
        key = next((name for name in _NAMES if old_values[name] != new_values[name]), differing[0])
        cure = "Give another output=DIR"
        if kind == "job" and all(each.startswith("budget.") for each in differing):
            cure += ", or go on with that one by `hbmo resume`, which can also raise its budget"
        raise InputError(
            f"{folder} holds a different {kind}: its {key} is {(old_values | then).get(key)}, "
            f"not {(new_values | now).get(key)}. {cure}."
        )
    for stored_hash, plan in zip(stored.input_hashes, plans, strict=True):
        if stored_hash != plan.case.input_hash:
            paths = " or ".join(map(str, input_paths(plan.config.problem).values()))
            raise InputError(
                f"{paths or plan.input_name or plan.config.problem_name} has changed, or is not "
                f"the input of the {kind} in {folder}. Restore it, or start a new {kind} with "
                "another output=DIR."
            )
    for key in filter(old_values.__contains__, (*GROWING_KEYS, "budget.evaluations")):
        old, value = old_values[key], new_values[key]
        if value is not None and (old is None or value < old):
            more = f"{key}={old} or more" if old else f"{key}=null"
            raise InputError(
                f"{key} can only grow, and is {old or 'null'} in {folder}. Give {more}, or start "
                f"a new {kind} with another output=DIR."
            )


def _settings(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, node in tree.items():
        key = f"{prefix}{name}"
        if name == "problem":
            # A file may move: its content is in the input's hash.
            own = {k: value for k, value in node.items() if k not in input_fields(node)}
            yield from flattened(own, f"{key}.")
        elif name == "tune":
            yield from _settings(node, "tune.")
        elif key in ("tune.problems", "tune.holdout"):
            for number, entry in enumerate(node, start=1):
                yield from _settings(entry, f"{key}.{number}.")
        elif key not in (*GROWING_KEYS, "tune.storage") and name not in _NAMES:
            yield from flattened({key: node})
