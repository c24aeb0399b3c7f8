"""That a study's folder is free, or holds this very study."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from hbmo_experiments.config.code import FOLDERS
from hbmo_experiments.config.inputs import is_input_key
from hbmo_experiments.config.stored import (
    find_moved_input,
    stored_tree,
    tree_to_resume,
    with_whole_addresses,
)
from hbmo_experiments.config.typed import build, describe, flattened
from hbmo_experiments.tuning.composition import SPACE
from hbmo_experiments.tuning.plan import StudyPlan, plan_study
from hbmo_experiments.tuning.settings import StudyConfig
from hbmo_problems.errors import InputError
from hbmo_tracking.folder import DamagedFileError, ResultFolder
from hbmo_tracking.study import FILE_NAMES, StudyFolder
from hbmo_tracking.sweep import SweepFolder

_GROWING = ("tune.trials", "runs")
_FREE = ("tune.storage", "ray.", "tracking.", FOLDERS)


def check_place(folder: StudyFolder, study: StudyPlan) -> None:
    """Raises `InputError`."""
    root = folder.path
    if not folder.holds_study:
        if ResultFolder(root).holds_job or SweepFolder(root).holds_sweep:
            raise InputError(f"{root} holds the results of `hbmo run`. Give another output=DIR.")
        if taken := [name for name in FILE_NAMES if (root / name).exists()]:
            raise InputError(
                f"{root} already holds {', '.join(taken)}, which a study would overwrite. "
                "Give another output=DIR."
            )
    elif ResultFolder(root).holds_config or ResultFolder(root).holds_work:
        _check_same(folder, study)


def resumed_study(folder: StudyFolder, values: Mapping[str, Any]) -> StudyPlan:
    for key in values:
        if key not in _GROWING and not key.startswith(_FREE) and not is_input_key(key):
            raise InputError(
                f"{key} cannot change in a study that has begun. Resuming takes tune.trials, runs, "
                "tune.storage, ray.*, tracking.* and problem.path; else start a new study."
            )
    _stored_study(folder)
    tree = tree_to_resume(ResultFolder(folder.path))
    tune = tree.get("tune") or {}
    for entry in (tree, *tune.get("problems", ()), *tune.get("holdout", ())):
        find_moved_input(entry.get("problem", {}), tree.get("output"), folder.path)
    study = plan_study(with_whole_addresses(tree, values))
    _check_same(folder, study)
    return study


def _stored_study(folder: StudyFolder) -> dict[str, Any]:
    """Its config. Raises `FolderError` if the search space, which comes last, is cut short."""
    tree, first = stored_tree(ResultFolder(folder.path)), None
    with suppress(DamagedFileError):
        first = folder.read_trial(0)
    if not tree.get(SPACE) or (first and first.parameters.keys() - set(tree[SPACE])):
        cure = ResultFolder(folder.path).cure
        raise DamagedFileError(f"{folder.path / 'config.yaml'} is cut short. {cure}")
    return tree


def _check_same(folder: StudyFolder, study: StudyPlan) -> None:
    stored = _stored_study(folder)
    config = build(StudyConfig, {key: value for key, value in stored.items() if key != SPACE})
    old = _settings(describe(config) | {SPACE: stored.get(SPACE, {})})
    new = _settings(study.tree())
    for key in sorted(old | new, key=lambda key: not key.endswith("_name")):
        if key in _GROWING and new[key] < old[key]:
            raise InputError(
                f"{key} can only grow, and is {old[key]} in {folder.path}. Give {key}={old[key]} "
                "or more, or another output=DIR."
            )
        if key not in _GROWING and old.get(key) != new.get(key):
            raise InputError(
                f"{folder.path} holds a different study: its {key} is {old.get(key)}, "
                f"not {new.get(key)}. Give another output=DIR."
            )
    for then, now in zip(folder.read_study().problems, study.problems, strict=True):
        if then.input_hash != now.input_hash:
            raise InputError(
                f"{now.name} has changed, or is not the input of the study in {folder.path}. "
                "Restore it, or start a new study with another output=DIR."
            )


def _settings(tree: dict[str, Any]) -> dict[str, Any]:
    """By dotted key, all that decides how the study goes, apart from its inputs' content."""
    lists = {name: dict(enumerate(tree["tune"][name], 1)) for name in ("problems", "holdout")}
    return {
        key: str(value) if isinstance(value, Path) else value
        for key, value in flattened(tree | {"tune": tree["tune"] | lists})
        if key != "output"
        and not key.startswith(_FREE)
        and not is_input_key(".".join(key.split(".")[-2:]))
    }
