"""Which folder each job gets, and which stored jobs go on. No two jobs or drivers share one."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from hbmo_experiments.config.inputs import input_paths, is_input_key
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.stored import (
    find_moved_input,
    stored_config,
    tree_to_resume,
    with_whole_addresses,
)
from hbmo_experiments.config.typed import build, describe
from hbmo_experiments.jobs.identity import Identity, check_same
from hbmo_experiments.jobs.plan import Plan, plan_jobs
from hbmo_problems.errors import InputError
from hbmo_tracking.folder import FILE_NAMES, FolderError, ResultFolder
from hbmo_tracking.study import StudyFolder
from hbmo_tracking.sweep import SweepFolder, locked

_LONGEST_NAME = 120
_FIXED_KEYS = (
    "algorithm",
    "algorithm_name",
    "islands",
    "output",
    "problem",
    "problem_name",
    "seed",
)


@dataclass(frozen=True)
class Placement:
    """The jobs of one command, each with its folder."""

    jobs: list[tuple[Plan, ResultFolder]]
    damage: list[str] = field(default_factory=list)
    """Why other jobs of the sweep are left out."""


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


def place_job(root: Path, plan: Plan) -> Placement:
    """Raises `InputError` unless the folder is free, or holds this job."""
    folder = ResultFolder(root)
    _refuse_study(root)
    if SweepFolder(root).holds_sweep:
        raise InputError(f"{root} holds a sweep. Add -m to add this job to it, or give another.")
    if not folder.holds_job:
        refuse_taken(root, FILE_NAMES, "job")
    elif folder.holds_config or folder.holds_work:
        check_same(root, _stored_identity(folder, stored_config(folder)), Identity.of(plan), [plan])
    return Placement([(plan, folder)])


def place_sweep(root: Path, plans: Sequence[Plan]) -> Placement:
    """Each job's sub-folder: the one that holds it already, or else a new one."""
    _refuse_study(root)
    if ResultFolder(root).holds_job:
        raise InputError(f"{root} holds a single job, not a sweep. Give another output=DIR.")
    sweep = SweepFolder(root)
    whole, damage = whole_jobs(f for f in sweep.jobs() if f.holds_config or f.holds_work)
    stored = {folder: _stored_identity(folder, config) for folder, config in whole.items()}
    held = {identity.digest(): folder for folder, identity in stored.items()}
    distinct = {Identity.of(plan).digest(): plan for plan in plans}
    names = _names(distinct)
    # A job that is held already but for its budget goes to that folder, to be refused there. A
    # sweep over budgets itself, which names the held one too, may add others.
    unasked = {stored[f].digest(budget=False): f for key, f in held.items() if key not in distinct}
    placed, faults = list[tuple[Plan, ResultFolder]](), list[str]()
    for key, plan in distinct.items():
        near = unasked.get(Identity.of(plan).digest(budget=False))
        folder = held.get(key) or near or ResultFolder(root / names[key])
        try:
            placed += [] if folder in damage else place_job(folder.path, plan).jobs
        except InputError as error:
            faults += error.faults
    if faults or not placed:
        raise InputError(*faults, *damage.values())
    sweep.add_jobs([folder for _, folder in placed])
    return Placement(placed, list(damage.values()))


def resumed_jobs(
    root: Path,
    folders: Sequence[ResultFolder],
    values: Mapping[str, Any],
    warn: Callable[[str], None],
) -> Placement:
    """The stored jobs, with these overrides. Raises `InputError`."""
    for key in values:
        if key.partition(".")[0] in _FIXED_KEYS and not is_input_key(key):
            raise InputError(
                f"{key} cannot change in a job that has begun. Resuming takes budget.*, runs, "
                "ray.*, tracking.* and moved files such as problem.path; for anything else, "
                "start a new job."
            )
    stored, damage = whole_jobs(folders)
    if not stored:
        raise InputError(*damage.values())
    files = {f"problem.{name}" for job in stored.values() for name in input_paths(job.problem)}
    for key in filter(is_input_key, values.keys() - files):
        raise InputError(f"{key} is given, but no job in {root} has such a file. Leave it out.")
    plans = plan_jobs([_resumed_config(*job, values) for job in stored.items()])
    for (folder, config), plan in zip(stored.items(), plans, strict=True):
        identity = _stored_identity(folder, config)
        check_same(folder.path, identity, Identity.of(plan), [plan], extending=True)
    if (sweep := SweepFolder(root)).holds_sweep:
        sweep.add_jobs([])
        for gone in set(sweep.listed()) - set(folders):
            warn(f"{gone.path} is missing. The command that made the sweep runs it again.")
    return Placement(list(zip(plans, stored, strict=True)), list(damage.values()))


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


def refuse_taken(root: Path, names: Iterable[str], kind: str) -> None:
    if taken := [name for name in names if (root / name).exists()]:
        raise InputError(
            f"{root} already holds {', '.join(taken)}, which a {kind} would overwrite. "
            "Give another output=DIR."
        )


def _refuse_study(root: Path) -> None:
    if StudyFolder(root).holds_study:
        raise InputError(f"{root} holds a study. Give another output=DIR.")


def _stored_identity(folder: ResultFolder, config: JobConfig) -> Identity:
    return Identity(describe(config), [folder.read_job().input_hash])


def _resumed_config(
    folder: ResultFolder, stored: JobConfig, values: Mapping[str, Any]
) -> JobConfig:
    tree = tree_to_resume(folder)
    # In a sweep, a moved file concerns only the jobs that have one.
    own = {f"problem.{name}" for name in input_paths(stored.problem)}
    values = {key: value for key, value in values.items() if key in own or not is_input_key(key)}
    find_moved_input(tree["problem"], tree.get("output"), folder.path)
    return build(JobConfig, with_whole_addresses(tree, values))


def _names(plans: dict[str, Plan]) -> dict[str, str]:
    """Problem and algorithm, then whatever tells apart the jobs that share those."""
    alike: dict[str, list[str]] = {}
    for key, plan in plans.items():
        alike.setdefault(_plain_name(plan), []).append(key)
    names = {}
    for name, keys in alike.items():
        settings = [Identity.of(plans[key]).settings() for key in keys]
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
