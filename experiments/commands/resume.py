"""`hbmo resume`."""

from argparse import Namespace
from dataclasses import asdict
from functools import partial
from typing import Any

from hbmo_experiments.config.given import Given
from hbmo_experiments.config.inputs import input_paths, is_input_key
from hbmo_experiments.config.overrides import single_values
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.stored import find_moved_input, tree_to_resume, with_whole_addresses
from hbmo_experiments.config.typed import build
from hbmo_experiments.jobs.output import check_same_input, whole_jobs
from hbmo_experiments.jobs.plan import Plan, plan_jobs
from hbmo_experiments.jobs.session import Outcome, run_session
from hbmo_experiments.reproduction.table import conclude_reproduction
from hbmo_experiments.terminal.messages import warn
from hbmo_problems.errors import InputError
from hbmo_tracking.folder import ResultFolder
from hbmo_tracking.study import StudyFolder
from hbmo_tracking.sweep import SweepFolder, jobs_at, locked

_FIXED_KEYS = (
    "algorithm",
    "algorithm_name",
    "islands",
    "output",
    "problem",
    "problem_name",
    "seed",
)


def main(options: Namespace) -> int:
    return launch(options, Given()).status


def launch(options: Namespace, given: Given) -> Outcome:
    values, root = single_values(options.overrides) | given.values, options.folder.absolute()
    if StudyFolder(root).holds_study:
        return _resume_study(StudyFolder(root), values)
    for key in values:
        if key.partition(".")[0] in _FIXED_KEYS and not is_input_key(key):
            raise InputError(
                f"{key} cannot change in a job that has begun. Resuming takes budget.*, runs, "
                "ray.*, tracking.* and moved files such as problem.path; for anything else, "
                "start a new job."
            )
    folders = jobs_at(root)
    with locked(root):
        stored, damage = whole_jobs(folders)
        if not stored:
            raise InputError(*damage.values())
        files = {f"problem.{name}" for job in stored.values() for name in input_paths(job.problem)}
        for key in filter(is_input_key, values.keys() - files):
            raise InputError(f"{key} is given, but no job in {root} has such a file. Leave it out.")
        plans = plan_jobs(partial(_config, *job, values) for job in stored.items())
        for (folder, config), plan in zip(stored.items(), plans, strict=True):
            check_same_input(folder, plan)
            _check_nothing_is_taken_back(config, plan, folder)
        if (sweep := SweepFolder(root)).holds_sweep:
            sweep.add_jobs([])
            for gone in set(sweep.listed()) - set(folders):
                warn(f"{gone.path} is missing. The command that made the sweep runs it again.")
        outcome = run_session(root, list(zip(plans, stored, strict=True)), list(damage.values()))
        conclude_reproduction(root)
        return outcome


def _resume_study(folder: StudyFolder, values: dict[str, Any]) -> Outcome:
    from hbmo_experiments.tuning.placing import resumed_study
    from hbmo_experiments.tuning.study import check_can_start, run_study

    with locked(folder.path):
        plan = resumed_study(folder, values)
        check_can_start(plan)
        return run_study(folder, plan)


def _config(folder: ResultFolder, stored: JobConfig, values: dict[str, Any]) -> JobConfig:
    tree = tree_to_resume(folder)
    # In a sweep, a moved file concerns only the jobs that have one.
    own = {f"problem.{name}" for name in input_paths(stored.problem)}
    values = {key: value for key, value in values.items() if key in own or not is_input_key(key)}
    find_moved_input(tree["problem"], tree.get("output"), folder.path)
    return build(JobConfig, with_whole_addresses(tree, values))


def _check_nothing_is_taken_back(stored: JobConfig, plan: Plan, folder: ResultFolder) -> None:
    if plan.config.runs < stored.runs:
        raise InputError(
            f"{folder.path} holds {stored.runs} runs. Give runs={stored.runs} or more."
        )
    old, new = asdict(stored.budget)["evaluations"], plan.budget.evaluations
    if new is not None and (old is None or new < old):
        raise InputError(
            f"budget.evaluations can only grow, and is {old or 'null'} in {folder.path}. "
            "For a smaller one, start a new job."
        )
