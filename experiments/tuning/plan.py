"""A study's plan, checked before anything is started or written, and the folder that it may use."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from hbmo_experiments.config.code import FOLDERS
from hbmo_experiments.config.inputs import is_input_key
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.stored import (
    config_to_store,
    find_moved_input,
    stored_tree,
    with_whole_addresses,
)
from hbmo_experiments.config.typed import build, describe
from hbmo_experiments.jobs.folders import refuse_taken
from hbmo_experiments.jobs.identity import GROWING_KEYS, Identity, check_same
from hbmo_experiments.jobs.plan import Plan, checked_plan, plan_jobs
from hbmo_experiments.tuning.composition import SPACE
from hbmo_experiments.tuning.settings import StudyConfig
from hbmo_experiments.tuning.space import (
    SearchSpace,
    checked_space,
    tunable_values,
    with_parameters,
)
from hbmo_problems.errors import InputError
from hbmo_tracking.folder import DamagedFileError, ResultFolder
from hbmo_tracking.study import FILE_NAMES, Parameters, StudyFolder, StudyProblem
from hbmo_tracking.sweep import SweepFolder

_FREE_KEYS = ("tune.storage", "ray.", "tracking.", "plots", "ignore_unread", FOLDERS)


@dataclass(frozen=True)
class StudyPlan:
    """A study that is known to be sound."""

    config: StudyConfig
    space: SearchSpace
    plans: list[Plan]
    """The hand-picked job on each problem. The held-out ones come last."""

    @property
    def tuned_on(self) -> list[Plan]:
        return self.plans[: 1 + len(self.config.tune.problems)]

    @property
    def hand_picked(self) -> Parameters:
        values = tunable_values(self.config)
        return {key: values[key] for key in self.space}

    @property
    def problems(self) -> list[StudyProblem]:
        return [
            StudyProblem(
                plan.config.problem_name + (f" ({plan.input_name})" if plan.input_name else ""),
                plan.case.objective_label,
                plan.case.input_hash,
                plan.budget.evaluations or 0,
                held_out=place >= len(self.tuned_on),
            )
            for place, plan in enumerate(self.plans)
        ]

    def plans_with(self, parameters: Parameters) -> list[Plan]:
        """Raises `InputError` for values that do not go together."""
        tuned = with_parameters(self.plans[0].config, parameters)
        return [
            checked_plan(
                replace(plan.config, algorithm=tuned.algorithm, islands=tuned.islands), plan.case
            )
            for plan in self.plans
        ]

    def tree(self) -> dict[str, Any]:
        """What is stored, and builds this plan again."""
        tree = config_to_store(self.config)
        for entry, plan in zip(
            [tree, *tree["tune"]["problems"], *tree["tune"]["holdout"]], self.plans, strict=True
        ):
            entry["budget"] = asdict(plan.config.budget)
        return tree | {SPACE: {key: describe(span) for key, span in self.space.items()}}


def plan_study(tree: Mapping[str, Any]) -> StudyPlan:
    """Raises `InputError`."""
    config = build(StudyConfig, {key: value for key, value in tree.items() if key != SPACE})
    job = JobConfig(**{field.name: getattr(config, field.name) for field in fields(JobConfig)})
    space = checked_space(tree[SPACE], job)
    further = (*config.tune.problems, *config.tune.holdout)
    plans = plan_jobs([job, *(replace(job, **vars(problem)) for problem in further)])
    study = StudyPlan(config, space, plans)
    _check_distinct(study)
    return study


def place_study(folder: StudyFolder, study: StudyPlan) -> None:
    """Raises `InputError` unless the folder is free, or holds this study."""
    root = ResultFolder(folder.path)
    if not folder.holds_study:
        if root.holds_job or SweepFolder(root.path).holds_sweep:
            raise InputError(
                f"{root.path} holds the results of `hbmo run`. Give another output=DIR."
            )
        refuse_taken(root.path, FILE_NAMES, "study")
    elif root.holds_config or root.holds_work:
        _check_same(folder, study)


def resumed_study(folder: StudyFolder, values: Mapping[str, Any]) -> StudyPlan:
    """The stored study, with these overrides. Raises `InputError`."""
    for key in values:
        if not (key in GROWING_KEYS or key.startswith(_FREE_KEYS) or is_input_key(key)):
            raise InputError(
                f"{key} cannot change in a study that has begun. Resuming takes tune.trials, runs, "
                "tune.storage, ray.*, tracking.* and problem.path; else start a new study."
            )
    tree = {key: value for key, value in _stored_tree(folder).items() if key != "ray"}
    tune = tree.get("tune") or {}
    for entry in (tree, *tune.get("problems", ()), *tune.get("holdout", ())):
        find_moved_input(entry.get("problem", {}), tree.get("output"), folder.path)
    study = plan_study(with_whole_addresses(tree, values))
    _check_same(folder, study)
    return study


def _stored_tree(folder: StudyFolder) -> dict[str, Any]:
    """Raises `FolderError` if the search space, which comes last, is cut short."""
    tree, first = stored_tree(ResultFolder(folder.path)), None
    with suppress(DamagedFileError):
        first = folder.read_trial(0)
    if not tree.get(SPACE) or (first and first.parameters.keys() - set(tree[SPACE])):
        cure = ResultFolder(folder.path).cure
        raise DamagedFileError(f"{folder.path / 'config.yaml'} is cut short. {cure}")
    return tree


def _check_same(folder: StudyFolder, study: StudyPlan) -> None:
    tree = _stored_tree(folder)
    space = {SPACE: tree.pop(SPACE)}
    hashes = [problem.input_hash for problem in folder.read_study().problems]
    stored = Identity(describe(build(StudyConfig, tree)) | space, hashes)
    new = Identity(study.tree(), [plan.case.input_hash for plan in study.plans])
    check_same(folder.path, stored, new, study.plans)


def _check_distinct(study: StudyPlan) -> None:
    seen = set()
    for plan, problem in zip(study.plans, study.problems, strict=True):
        if (identity := Identity.of(plan).digest(budget=False)) in seen:
            reason = "A held-out problem must be one that is not tuned on, so list it once"
            cure = reason if problem.held_out else "tune.problems lists only the further ones"
            raise InputError(f"The study has {problem.name} twice. {cure}.")
        seen.add(identity)
