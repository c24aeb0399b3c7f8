"""A config as a result folder holds it: writing it, and reading it back."""

import json
import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from hbmo_experiments.config.code import FOLDERS, as_given, folders_of
from hbmo_experiments.config.inputs import input_fields
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.typed import TARGET, build, describe
from hbmo_problems.errors import InputError
from hbmo_tracking.export.address import HIDDEN_PASSWORD, without_password
from hbmo_tracking.folder import ResultFolder
from hbmo_tracking.settings import dotted


def config_to_store(config: JobConfig) -> dict[str, Any]:
    tree = describe(config)
    if uri := config.tracking.uri:
        tree["tracking"]["uri"] = without_password(uri)
    if folders := folders_of(config):
        tree[FOLDERS] = folders
    return tree


def stored_tree(folder: ResultFolder) -> dict[str, Any]:
    tree = folder.read_config()
    tracking = tree.get("tracking")
    if isinstance(tracking, dict) and f":{HIDDEN_PASSWORD}@" in str(tracking.get("uri")):
        tracking["uri"] = None
    return tree


def tree_to_resume(folder: ResultFolder) -> dict[str, Any]:
    """The cluster of the first time is rarely still there."""
    return {key: value for key, value in stored_tree(folder).items() if key != "ray"}


def stored_config(folder: ResultFolder) -> JobConfig:
    try:
        return build(JobConfig, stored_tree(folder))
    except InputError as error:
        raise InputError(*(f"{folder.path / 'config.yaml'}: {f}" for f in error.faults)) from None


def find_moved_input(problem: dict[str, Any], old_output: str | None, output: Path) -> None:
    """Mends a stored problem's paths, if its inputs have moved along with the result folder."""
    for name in input_fields(problem):
        if (old := problem.get(name)) and old_output and not Path(old).exists():
            beside = os.path.normpath(output / os.path.relpath(old, old_output))
            if Path(beside).exists():
                problem[name] = beside


def with_defaults(config: dict[str, Any]) -> dict[str, Any]:
    """With the keys that later releases added, so that old and new jobs can be compared."""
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
