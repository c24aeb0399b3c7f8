"""`hbmo reproduce`."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.config.given import Given
from hbmo_experiments.config.overrides import Override, overridden, parse_overrides
from hbmo_experiments.config.typed import build
from hbmo_experiments.jobs.job import Job
from hbmo_experiments.jobs.output import claimed, place_sweep
from hbmo_experiments.jobs.session import Outcome, run_session
from hbmo_experiments.reproduction.jobs import ReproduceConfig, pairings, plan_pairs
from hbmo_experiments.reproduction.paper import load_paper
from hbmo_experiments.reproduction.record import (
    Reproduction,
    check_free_for,
    read_reproduction,
    write_reproduction,
)
from hbmo_experiments.reproduction.table import conclude_reproduction
from hbmo_experiments.terminal.summary import report_trouble, worst_status
from hbmo_problems.errors import InputError

_SET_BY_THE_PAPER = ("algorithm", "experiment", "islands", "problem")


def main(options: Namespace) -> int:
    return launch(options, Given()).status


def launch(options: Namespace, given: Given) -> Outcome:
    catalogue = Catalogue()
    overrides = parse_overrides(options.overrides, sweep=True, then=given.overrides)
    config = _config(catalogue, overrides)
    paper = load_paper(catalogue, config.paper)
    pairs = plan_pairs(catalogue, paper, config)
    plans = [plan for pair in pairs for plan in (pair.theirs, pair.ours)]
    with claimed(config.output, plans, sweep=True) as root:
        check_free_for(root, config.paper)
        placed, damage = place_sweep(root, plans)
        held = read_reproduction(root)
        paired = pairings(pairs, placed, held.pairings if held else [])
        write_reproduction(root, Reproduction(config.paper, paper, paired))
        return run_session(root, placed, damage, _show)


def _show(root: Path, jobs: Sequence[Job]) -> int:
    """The paper's table, in place of the sweep's."""
    conclude_reproduction(root)
    return worst_status([report_trouble(job) for job in jobs])


def _config(catalogue: Catalogue, overrides: Sequence[Override]) -> ReproduceConfig:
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
    return build(ReproduceConfig, overridden({}, values, ReproduceConfig))
