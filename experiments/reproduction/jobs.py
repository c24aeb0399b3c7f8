"""From a paper and the command line to the jobs of a sweep."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from annotated_types import Ge, Le

from hbmo.ranges import Whole
from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.config.composition import compose_tree
from hbmo_experiments.config.schema import JobConfig, RaySettings, Text, TrackingSettings
from hbmo_experiments.config.typed import build
from hbmo_experiments.jobs.plan import Plan, plan_jobs
from hbmo_experiments.reproduction.paper import Paper
from hbmo_experiments.reproduction.record import Pairing
from hbmo_tracking.folder import ResultFolder

OUR_ALGORITHM = "hbmo"


@dataclass(frozen=True)
class ReproduceBudget:
    evaluations: Annotated[int, Ge(1), Le(10**15)] | None = None
    """For every job. None leaves each its own, from the paper."""


@dataclass(frozen=True)
class ReproduceConfig:
    paper: Text
    runs: Annotated[int, Ge(1), Le(1_000_000)] | None = None
    seed: Whole = 0
    budget: ReproduceBudget = ReproduceBudget()
    ray: RaySettings = RaySettings()
    tracking: TrackingSettings = TrackingSettings()
    output: Path | None = None


@dataclass(frozen=True)
class PlannedPair:
    """A paper's algorithm on a case, and our `hbmo` at the same budget."""

    algorithm: str
    theirs: Plan
    ours: Plan


def plan_pairs(catalogue: Catalogue, paper: Paper, config: ReproduceConfig) -> list[PlannedPair]:
    """Raises `InputError`."""
    names, jobs = [], []
    for case in paper.cases:
        for name in dict.fromkeys(m.algorithm for m in case.methods if m.algorithm):
            setup = paper.algorithms[name]
            shared = {
                "problem": case.problem,
                "budget.evaluations": config.budget.evaluations or setup.evaluations,
            }
            names.append(name)
            jobs += [shared | setup.overrides(name), shared | {"algorithm": OUR_ALGORITHM}]
    plans = plan_jobs(partial(_job_config, catalogue, job, paper, config) for job in jobs)
    return list(map(PlannedPair, names, plans[::2], plans[1::2]))


def pairings(
    pairs: Sequence[PlannedPair], placed: Sequence[tuple[Plan, ResultFolder]]
) -> list[Pairing]:
    """Pairs of one budget share their job of `hbmo`, which is placed once."""

    def folder(plan: Plan) -> str:
        return next(folder.path.name for held, folder in placed if held.config == plan.config)

    return [
        Pairing(p.theirs.config.problem_name, p.algorithm, folder(p.theirs), folder(p.ours))
        for p in pairs
    ]


def _job_config(
    catalogue: Catalogue, values: Mapping[str, Any], paper: Paper, config: ReproduceConfig
) -> JobConfig:
    return replace(
        build(JobConfig, compose_tree(catalogue, values)),
        runs=config.runs or paper.runs,
        seed=config.seed,
        ray=config.ray,
        tracking=config.tracking,
    )
