"""A study that is known to be sound, before anything is started or written for it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from functools import partial
from typing import Any

from hbmo_experiments.config.inputs import input_paths
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.stored import config_to_store
from hbmo_experiments.config.typed import build, describe
from hbmo_experiments.jobs.plan import Plan, checked_plan, plan_jobs
from hbmo_experiments.tuning.composition import SPACE
from hbmo_experiments.tuning.settings import FurtherProblem, StudyConfig
from hbmo_experiments.tuning.space import (
    SearchSpace,
    checked_space,
    tunable_values,
    with_parameters,
)
from hbmo_problems.errors import InputError
from hbmo_tracking.study import Parameters, StudyProblem


@dataclass(frozen=True)
class StudyPlan:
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
            entry["budget"] = asdict(plan.budget)
        return tree | {SPACE: {key: describe(span) for key, span in self.space.items()}}


def plan_study(tree: Mapping[str, Any]) -> StudyPlan:
    """Raises `InputError`."""
    config = build(StudyConfig, {key: value for key, value in tree.items() if key != SPACE})
    job = JobConfig(**{field.name: getattr(config, field.name) for field in fields(JobConfig)})
    space = checked_space(tree[SPACE], job)
    further = (*config.tune.problems, *config.tune.holdout)
    plans = plan_jobs([lambda: job, *(partial(_job_on, job, problem) for problem in further)])
    study = StudyPlan(config, space, plans)
    _check_distinct(study)
    return study


def _job_on(job: JobConfig, further: FurtherProblem) -> JobConfig:
    return replace(job, **vars(further))


def _check_distinct(study: StudyPlan) -> None:
    seen = set()
    for plan, problem in zip(study.plans, study.problems, strict=True):
        paths = input_paths(plan.config.problem)
        settings = {k: v for k, v in vars(plan.config.problem).items() if k not in paths}
        if (identity := (repr(settings), plan.case.input_hash)) in seen:
            reason = "A held-out problem must be one that is not tuned on, so list it once"
            cure = reason if problem.held_out else "tune.problems lists only the further ones"
            raise InputError(f"The study has {problem.name} twice. {cure}.")
        seen.add(identity)
