"""The one way into the runner. The command line and Python's `run` compose, and then launch."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.config.code import as_given
from hbmo_experiments.config.composition import compose_tree
from hbmo_experiments.config.inputs import with_inputs_saved
from hbmo_experiments.config.overrides import Override, parse_overrides, single_values
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.sweep import job_values
from hbmo_experiments.config.typed import build, describe
from hbmo_experiments.jobs.executor import Executor
from hbmo_experiments.jobs.folders import Placement, claimed, place_job, place_sweep, resumed_jobs
from hbmo_experiments.jobs.job import Job
from hbmo_experiments.jobs.plan import plan_jobs
from hbmo_experiments.jobs.session import Session, SessionResult, warn_about
from hbmo_experiments.jobs.summary import report_trouble, show_results, worst_status
from hbmo_experiments.references import reference_of
from hbmo_experiments.reporter import Reporter
from hbmo_experiments.reproduction.paper import (
    Reproduction,
    check_free_for,
    load_paper,
    read_reproduction,
    write_reproduction,
)
from hbmo_experiments.reproduction.plan import (
    ReproduceConfig,
    compose_reproduction,
    pairings,
    plan_pairs,
)
from hbmo_experiments.reproduction.summary import conclude_reproduction
from hbmo_experiments.tuning.composition import compose_study
from hbmo_experiments.tuning.plan import place_study, plan_study, resumed_study
from hbmo_problems.errors import InputError
from hbmo_tracking.folder import config_text
from hbmo_tracking.study import StudyFolder
from hbmo_tracking.sweep import jobs_at, locked


@dataclass(frozen=True)
class JobConfigs:
    """One job, or the jobs of a sweep."""

    jobs: list[JobConfig]
    is_sweep: bool


@dataclass(frozen=True)
class StudyTree:
    """A study's config with its search space, as `config.yaml` holds it."""

    tree: dict[str, Any]


@dataclass(frozen=True)
class StoredConfigs:
    """Whatever a result folder holds, with the keys that change on resuming."""

    root: Path
    values: Mapping[str, Any]


Configs = JobConfigs | StudyTree | ReproduceConfig | StoredConfigs


def compose(
    command: str,
    words: Sequence[str],
    values: Sequence[Override] = (),
    *,
    sweep: bool = False,
    config_dirs: Sequence[Path] = (),
    folder: Path | None = None,
) -> Configs:
    """The configs of `run`, `tune` or `reproduce`, or those in a `folder`. Raises `InputError`.

    `words` are overrides in Hydra's grammar. `values` are Python's, and win over them.
    """
    singles = {override.key: override.values[0] for override in values}
    if folder is not None:
        return StoredConfigs(folder.absolute(), single_values(words) | singles)
    catalogue = Catalogue(config_dirs)
    if command == "tune":
        return StudyTree(compose_study(catalogue, words, singles))
    if command == "reproduce":
        return compose_reproduction(catalogue, parse_overrides(words, sweep=True, then=values))
    written = [*(f"{key}={singles[key]}" for key in singles if key == "experiment"), *words]
    experiment = next((w for w in written if w.lstrip("+").startswith("experiment=")), None)
    origin = experiment or ("In the sweep" if sweep else None)
    overrides = parse_overrides(words, sweep=bool(origin), then=values, catalogue=catalogue)
    return JobConfigs(_job_configs(catalogue, overrides, origin), is_sweep=bool(origin))


def launch(configs: Configs, executor: Executor, reporter: Reporter) -> SessionResult:
    """Reads the inputs, locks a result folder, and runs what that lacks.

    Raises `InputError`, `CodeError` or `FolderError` before any search, and later `ClusterError`
    or `Stopped`. A job that fails is reported, and gives the status 1.
    """
    match configs:
        case JobConfigs(jobs, is_sweep):
            plans = plan_jobs(jobs)
            with claimed(jobs[0].output, plans, sweep=is_sweep) as root:
                placement = place_sweep(root, plans) if is_sweep else place_job(root, plans[0])
                return _run_jobs(root, placement, executor, reporter, show_results)
        case ReproduceConfig():
            return _reproduce(configs, executor, reporter)
        case StoredConfigs(root, values) if not StudyFolder(root).holds_study:
            folders = jobs_at(root)
            with locked(root):
                placement = resumed_jobs(root, folders, values, reporter.warn)
                result = _run_jobs(root, placement, executor, reporter, show_results)
                conclude_reproduction(reporter, root)
                return result
        case _:
            return _tune(configs, executor, reporter)


def printed_configs(configs: Configs) -> str:
    """What `--cfg job` prints, for jobs or a study."""
    if isinstance(configs, StudyTree):
        return config_text(plan_study(configs.tree).tree())
    jobs = cast(JobConfigs, configs).jobs
    return "---\n".join(config_text(describe(job, code=as_given)) for job in jobs)


def _job_configs(
    catalogue: Catalogue, overrides: Sequence[Override], origin: str | None
) -> list[JobConfig]:
    """Raises one `InputError` for the faults of all jobs. `origin` names their sweep."""
    configs, faults, cause = [], dict[str, None](), None
    for values in job_values(catalogue, overrides):
        try:
            configs.append(build(JobConfig, compose_tree(catalogue, values)))
        except InputError as error:
            cause = cause or error.__cause__
            for fault in error.faults:
                # A key of a problem or an algorithm may suit one job and not the next.
                groups = (key for key in ("problem", "algorithm") if f"{key}." in fault)
                owners = [f"{key}={values[key]}" for key in groups if key in values]
                faults[f"{', '.join([origin, *owners])}: {fault}" if origin else fault] = None
    if faults:
        raise InputError(*faults) from cause
    return configs


def _run_jobs(
    root: Path,
    placement: Placement,
    executor: Executor,
    reporter: Reporter,
    summarise: Callable[[Reporter, Path, Sequence[Job]], int],
) -> SessionResult:
    """The first job's `tracking` holds for all. `summarise` gives the exit status."""
    plans = [plan for plan, _ in placement.jobs]
    warn_about(plans, reporter)
    islands = sum(plan.config.runs * plan.config.islands.count for plan in plans)
    session = Session(root, plans[0].config.tracking, islands, executor, reporter, reference_of)
    with session.opened():
        jobs = session.run_jobs(
            Job(replace(plan, config=with_inputs_saved(plan.config, root)), folder, reporter.warn)
            for plan, folder in placement.jobs
        )
        status = summarise(reporter, root, jobs)
    for fault in placement.damage:
        reporter.error(f"A job is left out. {fault}")
    return SessionResult(1 if placement.damage else status, root, jobs)


def _reproduce(config: ReproduceConfig, executor: Executor, reporter: Reporter) -> SessionResult:
    def summarise(reporter: Reporter, root: Path, jobs: Sequence[Job]) -> int:
        conclude_reproduction(reporter, root)
        return worst_status([report_trouble(reporter, job) for job in jobs])

    catalogue = Catalogue()
    paper = load_paper(catalogue, config.paper)
    pairs = plan_pairs(catalogue, paper, config)
    plans = [plan for pair in pairs for plan in (pair.theirs, pair.ours)]
    with claimed(config.output, plans, sweep=True) as root:
        check_free_for(root, config.paper)
        placement, held = place_sweep(root, plans), read_reproduction(root)
        paired = pairings(pairs, placement.jobs, held.pairings if held else [])
        write_reproduction(root, Reproduction(config.paper, paper, paired))
        return _run_jobs(root, placement, executor, reporter, summarise)


def _tune(
    configs: StudyTree | StoredConfigs, executor: Executor, reporter: Reporter
) -> SessionResult:
    # Optuna takes a second to import, which no other command need wait for.
    from hbmo_experiments.tuning.study import check_can_start, run_study

    if isinstance(configs, StoredConfigs):
        with locked(configs.root):
            plan = resumed_study(StudyFolder(configs.root), configs.values)
            check_can_start(plan)
            return run_study(StudyFolder(configs.root), plan, executor, reporter)
    plan = plan_study(configs.tree)
    check_can_start(plan)
    with claimed(plan.config.output, plan.plans, sweep=False, suffix="tuning") as root:
        place_study(StudyFolder(root), plan)
        return run_study(StudyFolder(root), plan, executor, reporter)
