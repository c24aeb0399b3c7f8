"""Which folder each job gets, and that no two drivers and no two jobs ever share one."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from hbmo_experiments.config.inputs import input_paths
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.stored import stored_config
from hbmo_experiments.jobs.plan import Plan, search_settings
from hbmo_problems.errors import InputError
from hbmo_tracking.folder import FILE_NAMES, FolderError, ResultFolder
from hbmo_tracking.study import StudyFolder
from hbmo_tracking.sweep import SweepFolder, locked

_LONGEST_NAME = 120


@contextmanager
def claimed(
    path: Path | None, plans: Sequence[Plan], *, sweep: bool, suffix: str = ""
) -> Iterator[Path]:
    """The output folder, which exists and is this driver's alone. Raises `InputError`."""
    try:
        if path is None:
            name = "sweep" if sweep else _plain_name(plans[0])
            path = _new_folder(f"{name}_{suffix}" if suffix else name)
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        reason = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"The folder {path or 'outputs'} cannot be made: {reason}. Give another output=DIR."
        ) from None
    with locked(path):
        yield path


def place_job(root: Path, plan: Plan) -> ResultFolder:
    """Raises `InputError` unless the folder is free, or holds this job."""
    folder = ResultFolder(root)
    _refuse_study(root)
    if SweepFolder(root).holds_sweep:
        raise InputError(f"{root} holds a sweep. Add -m to add this job to it, or give another.")
    if not folder.holds_job:
        if taken := [name for name in FILE_NAMES if (root / name).exists()]:
            raise InputError(
                f"{root} already holds {', '.join(taken)}, which a job would overwrite. "
                "Give another output=DIR."
            )
    elif folder.holds_config or folder.holds_work:
        _check_same(folder, plan)
    return folder


def place_sweep(
    root: Path, plans: Sequence[Plan]
) -> tuple[list[tuple[Plan, ResultFolder]], list[str]]:
    """Each job's sub-folder: the one that holds it already, or else a new one.

    Also returns what is wrong with the damaged sub-folders, whose jobs are left out.
    """
    _refuse_study(root)
    if ResultFolder(root).holds_job:
        raise InputError(f"{root} holds a single job, not a sweep. Give another output=DIR.")
    sweep = SweepFolder(root)
    whole, damage = whole_jobs([f for f in sweep.jobs() if f.holds_config or f.holds_work])
    stored = [(_stored_identity(folder, config), folder) for folder, config in whole.items()]
    held = {identity.key: folder for identity, folder in stored}
    distinct = {_identity(plan).key: plan for plan in plans}
    names = _names(distinct)
    # A job that is held already but for its budget goes to that folder, to be refused there. A
    # sweep over budgets itself, which names the held one too, may add others.
    unasked = {i.search_key: folder for i, folder in stored if i.key not in distinct}
    placed, faults = [], list[str]()
    for key, plan in distinct.items():
        near = unasked.get(_identity(plan).search_key)
        folder = held.get(key) or near or ResultFolder(root / names[key])
        if folder in damage:
            continue
        try:
            placed.append((plan, place_job(folder.path, plan)))
        except InputError as error:
            faults += error.faults
    if faults or not placed:
        raise InputError(*faults, *damage.values())
    sweep.add_jobs([folder for _, folder in placed])
    return placed, list(damage.values())


def whole_jobs(
    folders: Iterable[ResultFolder],
) -> tuple[dict[ResultFolder, JobConfig], dict[ResultFolder, str]]:
    """The config of each job that can go on, and for each of the others why it cannot."""
    whole, damage = {}, {}
    for folder in folders:
        try:
            folder.read_job()
            whole[folder] = stored_config(folder)
        except (FolderError, InputError) as error:
            damage[folder] = str(error)
    return whole, damage


def check_same_input(folder: ResultFolder, plan: Plan) -> None:
    if folder.read_job().input_hash != plan.case.input_hash:
        paths = " or ".join(map(str, input_paths(plan.config.problem).values()))
        source = paths or plan.input_name or plan.config.problem_name
        raise InputError(
            f"{source} has changed, or is not the input of the job in {folder.path}. "
            "Restore it, or start a new job with another output=DIR."
        )


def _refuse_study(root: Path) -> None:
    if StudyFolder(root).holds_study:
        raise InputError(f"{root} holds a study. Give another output=DIR.")


@dataclass(frozen=True)
class _Identity:
    settings: dict[str, Any]
    input_hash: str

    @property
    def key(self) -> str:
        return _digest(self.settings, self.input_hash)

    @property
    def search_key(self) -> str:
        """Apart from the budget."""
        settings = {k: v for k, v in self.settings.items() if not k.startswith("budget.")}
        return _digest(settings, self.input_hash)


def _digest(settings: dict[str, Any], input_hash: str) -> str:
    return hashlib.sha256(repr((sorted(settings.items()), input_hash)).encode()).hexdigest()


def _settings(config: JobConfig) -> dict[str, Any]:
    return search_settings(config) | {f"budget.{k}": v for k, v in vars(config.budget).items()}


def _identity(plan: Plan) -> _Identity:
    return _Identity(_settings(plan.config), plan.case.input_hash)


def _stored_identity(folder: ResultFolder, config: JobConfig) -> _Identity:
    return _Identity(_settings(config), folder.read_job().input_hash)


def _check_same(folder: ResultFolder, plan: Plan) -> None:
    stored = stored_config(folder)
    old, new = _settings(stored), _settings(plan.config)
    differing = [key for key in old | new if old.get(key) != new.get(key)]
    if differing:
        for key in ("algorithm_name", "problem_name"):
            old[key], new[key] = getattr(stored, key), getattr(plan.config, key)
            if old[key] != new[key]:
                differing.insert(0, key)
        key, cure = differing[0], "Give another output=DIR"
        if all(key.startswith("budget.") for key in differing):
            cure += ", or go on with that one by `hbmo resume`, which can also raise its budget"
        raise InputError(
            f"{folder.path} holds a different job: its {key} is {old.get(key)}, "
            f"not {new.get(key)}. {cure}."
        )
    check_same_input(folder, plan)
    if plan.config.runs < stored.runs:
        raise InputError(
            f"{folder.path} holds {stored.runs} runs of this job. Give runs={stored.runs} or more, "
            "or another output=DIR."
        )


def _names(plans: dict[str, Plan]) -> dict[str, str]:
    """Problem and algorithm, then whatever tells apart the jobs that share those."""
    alike: dict[str, list[str]] = {}
    for key, plan in plans.items():
        alike.setdefault(_plain_name(plan), []).append(key)
    names = {}
    for name, keys in alike.items():
        settings = [_settings(plans[key].config) for key in keys]
        every_key = dict.fromkeys(k for own in settings for k in own)
        varied = [k for k in every_key if any(s.get(k) != settings[0].get(k) for s in settings)]
        for key, own in zip(keys, settings, strict=True):
            names[key] = _safe("__".join([name, *(f"{k}-{own[k]}" for k in varied if k in own)]))
    uses = Counter(name.casefold() for name in names.values())
    return {
        key: name if uses[name.casefold()] == 1 else f"{name}__{key[:8]}"
        for key, name in names.items()
    }


def _plain_name(plan: Plan) -> str:
    source = [Path(plan.input_name).stem] if plan.input_name else []
    problem = "-".join([plan.config.problem_name, *source])
    return _safe(f"{problem}__{plan.config.algorithm_name}")


def _safe(name: str) -> str:
    return (
        re.sub(r"[^\w.]+", "-", name).strip(".-").encode()[:_LONGEST_NAME].decode(errors="ignore")
    )


def _new_folder(name: str) -> Path:
    parent = Path("outputs").absolute()
    parent.mkdir(exist_ok=True)
    stem = f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{name}"
    for attempt in count(1):
        path = parent / (stem if attempt == 1 else f"{stem}_{attempt}")
        try:
            path.mkdir()
        except FileExistsError:
            continue
        break
    return path


def in_folder(plan: Plan, folder: ResultFolder) -> Plan:
    return replace(plan, config=replace(plan.config, output=folder.path))
