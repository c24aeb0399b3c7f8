"""`hbmo run`."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.config.code import as_given
from hbmo_experiments.config.composition import compose_tree
from hbmo_experiments.config.given import Given
from hbmo_experiments.config.overrides import parse_overrides
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.sweep import job_values
from hbmo_experiments.config.typed import build, describe
from hbmo_experiments.jobs.output import claimed, place_job, place_sweep
from hbmo_experiments.jobs.plan import plan_jobs
from hbmo_experiments.jobs.session import Outcome, run_session
from hbmo_problems.errors import InputError
from hbmo_tracking.export.address import without_stored_secrets
from hbmo_tracking.folder import ResultFolder, yaml_text

_GROUPS = ("problem", "algorithm")


def main(options: Namespace) -> int:
    if not options.cfg:
        return launch(options, Given()).status
    sources, _ = _sources(options, Given())
    trees = (without_stored_secrets(describe(source(), code=as_given)) for source in sources)
    print("---\n".join(map(yaml_text, trees)), end="")
    return 0


def launch(options: Namespace, given: Given) -> Outcome:
    sources, sweep = _sources(options, given)
    plans = plan_jobs(sources)
    with claimed(plans[0].config.output, plans, sweep=sweep) as root:
        placed, damage = [(plans[0], ResultFolder(root))], list[str]()
        if sweep:
            placed, damage = place_sweep(root, plans)
        else:
            place_job(root, plans[0])
        kept = [(plan.kept_in(root, given), folder) for plan, folder in placed]
        return run_session(root, kept, damage)


def _sources(options: Namespace, given: Given) -> tuple[list[Callable[[], JobConfig]], bool]:
    """What builds each job's config, and whether they make a sweep."""
    catalogue = Catalogue(options.config_dir)
    experiment = next(
        (a for a in options.overrides if a.lstrip("+").startswith("experiment=")), None
    )
    if "experiment" in given.values:
        experiment = f"experiment={given.values['experiment']}"
    sweep = options.multirun or experiment is not None
    overrides = parse_overrides(options.overrides, sweep=sweep, then=given.overrides)
    origin = experiment or ("In the sweep" if sweep else None)
    jobs = job_values(catalogue, overrides)
    return [partial(_config, catalogue, values, origin) for values in jobs], sweep


def _config(catalogue: Catalogue, values: dict[str, Any], origin: str | None) -> JobConfig:
    try:
        return build(JobConfig, compose_tree(catalogue, values))
    except InputError as error:
        raise InputError(*(_placed(fault, values, origin) for fault in error.faults)) from None


def _placed(fault: str, values: dict[str, Any], origin: str | None) -> str:
    """In a sweep, a key of a problem or an algorithm may suit one job and not the next."""
    if origin is None:
        return fault
    owners = [f"{key}={values[key]}" for key in _GROUPS if key in values and f"{key}." in fault]
    return f"{', '.join([origin, *owners])}: {fault}"
