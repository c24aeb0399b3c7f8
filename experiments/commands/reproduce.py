"""`hbmo reproduce`."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.config.overrides import overridden, parse_overrides
from hbmo_experiments.config.typed import build
from hbmo_experiments.jobs.job import Job
from hbmo_experiments.jobs.output import claimed, in_folder, place_sweep
from hbmo_experiments.jobs.plan import Plan
from hbmo_experiments.jobs.session import open_session
from hbmo_experiments.reproduction.jobs import ReproduceConfig, pairings, plan_pairs
from hbmo_experiments.reproduction.paper import load_paper
from hbmo_experiments.reproduction.record import Reproduction, check_free_for, write_reproduction
from hbmo_experiments.reproduction.table import conclude_reproduction
from hbmo_experiments.terminal.messages import warn
from hbmo_experiments.terminal.summary import report_trouble
from hbmo_problems.errors import InputError
from hbmo_tracking.folder import ResultFolder

_SET_BY_THE_PAPER = ("algorithm", "experiment", "islands", "problem")


def main(options: Namespace) -> int:
    catalogue = Catalogue()
    config = _config(catalogue, options.overrides)
    paper = load_paper(catalogue, config.paper)
    pairs = plan_pairs(catalogue, paper, config)
    plans = [plan for pair in pairs for plan in (pair.theirs, pair.ours)]
    with claimed(config.output, plans, sweep=True) as root:
        check_free_for(root, config.paper)
        placed = place_sweep(root, plans)
        write_reproduction(root, Reproduction(config.paper, paper, pairings(pairs, placed)))
        return _run(root, placed)


def _run(root: Path, placed: Sequence[tuple[Plan, ResultFolder]]) -> int:
    """As a sweep runs, with the paper's table in place of the sweep's."""
    jobs = [Job(in_folder(plan, folder), folder, warn) for plan, folder in placed]
    runs = sum(len(job.runs_to_do) for job in jobs)
    with open_session(root, jobs[0].plan.config, runs) as session:
        session.run_jobs(jobs)
        session.workshop.close()
        conclude_reproduction(root)
        statuses = {report_trouble(job) for job in jobs}
        session.finish_export()
    return 1 if 1 in statuses else max(statuses)


def _config(catalogue: Catalogue, arguments: Sequence[str]) -> ReproduceConfig:
    overrides = parse_overrides(arguments, sweep=True)
    values = {override.key: override.values[0] for override in overrides}
    several = [override.key for override in overrides if len(override.values) > 1]
    if "paper" in several or not isinstance(values.get("paper"), str):
        papers = ", ".join(catalogue.options("paper"))
        raise InputError(
            f"Name one paper, as in `hbmo reproduce paper=opf`. Choose from: {papers}."
        )
    for key in values:
        if key.partition(".")[0] in _SET_BY_THE_PAPER:
            raise InputError(
                f"{key} is the paper's to set. A reproduction takes runs, seed, output, "
                "budget.evaluations, ray.* and tracking.*; for anything else, use `hbmo run`."
            )
    if several:
        raise InputError(f"{several[0]} takes one value here. Write a number without commas.")
    return build(ReproduceConfig, overridden({}, values))
