"""The best known values of the built-in cases, for judging results. No search may import this."""

import csv
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import yaml

from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.typed import TARGET, build, describe
from hbmo_problems.case import CaseSettings
from hbmo_problems.errors import InputError
from hbmo_tracking.report.records import Reference


@dataclass(frozen=True)
class _ProblemConfig:
    problem: CaseSettings


def reference_value(problem_name: str, problem_tree: Mapping[str, Any]) -> float | None:
    """The best known value, if `problem_tree` is that built-in case unchanged."""
    known = problem_name in _references() and _is_case(problem_name, problem_tree)
    return _references()[problem_name].objective if known else None


def reference_of(config: JobConfig) -> float | None:
    return reference_value(config.problem_name, describe(config)["problem"])


def find_reference(problem_tree: Mapping[str, Any]) -> Reference | None:
    """The reference of the built-in case with these settings, whatever the job calls it."""
    return next((r for name, r in _references().items() if _is_case(name, problem_tree)), None)


def named_reference(problem_name: str) -> Reference | None:
    return _references().get(problem_name)


@cache
def _references() -> dict[str, Reference]:
    text = files("hbmo_experiments").joinpath("references.csv").read_text(encoding="utf-8")
    return {
        row["case"]: Reference(row["case"], float(row["objective"]), row["kind"], row["method"])
        for row in csv.DictReader(text.splitlines())
    }


@cache
def _case_tree(name: str) -> dict[str, Any]:
    return yaml.safe_load(files("hbmo_conf").joinpath(f"problem/{name}.yaml").read_bytes())


def _is_case(name: str, tree: Mapping[str, Any]) -> bool:
    # Checked first, since building would import whatever a stored config names.
    if tree.get(TARGET) != _case_tree(name)[TARGET]:
        return False
    try:
        return build(_ProblemConfig, {"problem": tree}) == build(
            _ProblemConfig, {"problem": _case_tree(name)}
        )
    except InputError:
        return False
