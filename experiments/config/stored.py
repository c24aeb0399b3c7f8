"""A config as a result folder holds it: writing it, and reading it back."""

import json
import os
import re
from collections.abc import Container, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from hbmo.user_code.reference import unpinned
from hbmo_experiments.config.catalogue import read_yaml
from hbmo_experiments.config.code import FOLDERS, as_given, folders_of
from hbmo_experiments.config.inputs import input_fields
from hbmo_experiments.config.overrides import overridden
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.typed import TARGET, build, describe
from hbmo_problems.errors import InputError
from hbmo_tracking.export.address import (
    is_incomplete,
    public_address,
    resolve_uri,
    without_stored_secrets,
)
from hbmo_tracking.folder import DamagedFileError, ResultFolder, check_format
from hbmo_tracking.migration import migrated
from hbmo_tracking.records import dotted

# A file that is cut short at a line's end is still YAML, and defaults would fill the gap.
_ALWAYS_STORED = {"problem": dict, "seed": int, "runs": int, "budget": dict, "tracking": dict}
_ADDRESSES = {"tracking.uri": "MLflow's store", "tune.storage": "The study's database"}


def config_to_store(config: JobConfig) -> dict[str, Any]:
    tree = describe(config)
    # A later command that lacks the variable then asks for it, and does not log elsewhere.
    if config.tracking.enabled and public_address(uri := resolve_uri(config.tracking.uri)) != uri:
        tree["tracking"]["uri"] = uri
    if folders := folders_of(config):
        tree[FOLDERS] = folders
    return without_stored_secrets(tree)


def stored_tree(folder: ResultFolder) -> dict[str, Any]:
    """Raises `FolderError`."""
    tree = folder.read_config()
    kinds_hold = all(isinstance(tree.get(key), kind) for key, kind in _ALWAYS_STORED.items())
    if not kinds_hold or "output" not in tree:
        raise DamagedFileError(f"{folder.path / 'config.yaml'} is cut short. {folder.cure}")
    return tree


def tree_to_resume(folder: ResultFolder) -> dict[str, Any]:
    """The cluster of the first time is rarely still there."""
    return {key: value for key, value in stored_tree(folder).items() if key != "ray"}


def is_saved_config(tree: Mapping[str, Any]) -> bool:
    return all(isinstance(tree.get(key), kind) for key, kind in _ALWAYS_STORED.items()) and (
        TARGET in tree["problem"] and "output" in tree
    )


def tree_for_new_job(path: Path) -> dict[str, Any]:
    """A saved config, without its folder, its cluster and its hold on one version of the code.

    `path` is the file or its folder. Raises `InputError` or `FolderError`.
    """
    file = (path / "config.yaml" if path.is_dir() else path).absolute()
    if path.is_dir() and not file.exists():
        raise InputError(f"config: {path} has no config.yaml. Of a sweep, name one job's folder.")
    if not is_saved_config(tree := read_yaml(file)):
        raise InputError(
            f"{file} is no whole config, as a result folder holds and `--cfg job` prints. Give a "
            "file with only some keys as experiment=FILE."
        )
    check_format(stored_format := tree.pop("format", 1), file)
    tree = migrated(tree, stored_format, file.parent)
    tune = tree.get("tune") or {}
    for entry in (tree, *tune.get("problems", ()), *tune.get("holdout", ())):
        find_moved_input(entry.get("problem", {}), tree["output"], file.parent)
    return {key: _unpinned(node) for key, node in tree.items() if key not in ("output", "ray")}


def _unpinned(node: Any) -> Any:
    if isinstance(node, dict):
        return {name: _unpinned(child) for name, child in node.items()}
    if isinstance(node, list):
        return [_unpinned(child) for child in node]
    return unpinned(node)[0] if isinstance(node, str) else node


def with_whole_addresses(tree: dict[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A stored config with these overrides. Raises `InputError` if it needs a lost address."""
    return completed_addresses(overridden(tree, values, JobConfig), values)


def completed_addresses(tree: dict[str, Any], given: Container[str]) -> dict[str, Any]:
    """The tree, changed in place. Raises `InputError` for a lost address that is not `given`."""
    for key, title in _ADDRESSES.items():
        group, name = key.split(".")
        node = tree.get(group)
        if not isinstance(node, dict) or node.get("enabled") is False or key in given:
            continue
        if not is_incomplete(address := str(node.get(name))):
            continue
        if group == "tracking" and public_address(resolve_uri(None)) == address:
            node[name] = resolve_uri(None)
            continue
        raise InputError(
            f"{title} is {address}, since no password or query is ever stored. Give the whole "
            f"address again as {key}=ADDRESS."
        )
    return tree


def stored_config(folder: ResultFolder) -> JobConfig:
    try:
        return build(JobConfig, stored_tree(folder))
    except InputError as error:
        faults = [f"{folder.path / 'config.yaml'}: {fault}" for fault in error.faults]
        raise InputError(*faults, f"If that file is damaged: {folder.cure}") from None


def find_moved_input(problem: dict[str, Any], old_output: str | None, output: Path) -> None:
    """Mends a stored problem's paths, if its inputs have moved along with the result folder."""
    for name in input_fields(problem):
        if (old := problem.get(name)) and old_output and not Path(old).exists():
            beside = os.path.normpath(output / os.path.relpath(old, old_output))
            if Path(beside).exists():
                problem[name] = beside


def with_defaults(config: dict[str, Any]) -> dict[str, Any]:
    """A stored config with every default filled in, so that a report can compare jobs."""
    parts = {key: config[key] for key in ("problem", "algorithm", "islands")}
    return config | _completed(json.dumps(parts, default=str))


@cache
def _completed(text: str) -> dict[str, Any]:
    parts = json.loads(text)
    targets = [str(value) for key, value in dotted(parts) if key.endswith(TARGET)]
    # A report imports nobody's code but our own.
    if all(re.match(r"hbmo(_problems)?\.", target) for target in targets):
        with suppress(InputError):
            config = build(JobConfig, parts | {"problem_name": "-", "algorithm_name": "-"})
            tree = describe(config, code=as_given)
            return {key: tree[key] for key in parts}
    return parts
