"""From a paper and the command line to the jobs of a sweep."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from annotated_types import Ge, Le

from hbmo.ranges import Whole
from hbmo_experiments.config.catalogue import Catalogue
from hbmo_experiments.config.composition import compose_tree
from hbmo_experiments.config.overrides import Override, overridden
from hbmo_experiments.config.schema import (
    BudgetSettings,
    JobConfig,
    RaySettings,
    Text,
    TrackingSettings,
)
from hbmo_experiments.config.typed import build
from hbmo_experiments.jobs.plan import Plan, plan_jobs
from hbmo_experiments.reproduction.paper import Pairing, Paper
from hbmo_problems.errors import InputError
from hbmo_tracking.folder import ResultFolder

_OUR_ALGORITHM = "hbmo"
_SET_BY_THE_PAPER = ("algorithm", "experiment", "islands", "problem")


@dataclass(frozen=True)
class ReproduceBudget:
    evaluations: Annotated[int, Ge(1), Le(10**15)] | None = None
    """For every job. None leaves each its own, from the paper."""


@dataclass(frozen=True)
class ReproduceConfig:
    """The keys of `hbmo reproduce`."""

    paper: Text
    runs: Annotated[int, Ge(1), Le(1_000_000)] | None = None
    seed: Whole = 0
    budget: ReproduceBudget = ReproduceBudget()
    ray: RaySettings = RaySettings()
    tracking: TrackingSettings = TrackingSettings()
    output: Path | None = None
    plots: bool = True


@dataclass(frozen=True)
class PlannedPair:
    """A paper's algorithm on a case, and our `hbmo` at the same budget."""

    algorithm: str
    theirs: Plan
    ours: Plan


def compose_reproduction(catalogue: Catalogue, overrides: Sequence[Override]) -> ReproduceConfig:
    """Raises `InputError`."""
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


def plan_pairs(catalogue: Catalogue, paper: Paper, config: ReproduceConfig) -> list[PlannedPair]:
    """Raises `InputError`."""
    names, jobs = [], []
    for case in paper.cases:
        for name in dict.fromkeys(m.algorithm for m in case.methods if m.algorithm):
            setup = paper.algorithms[name]
            shared = replace(
                job_on(catalogue, case.problem),
                runs=config.runs or paper.runs,
                seed=config.seed,
                budget=BudgetSettings(config.budget.evaluations or setup.evaluations),
                ray=config.ray,
                tracking=config.tracking,
                plots=config.plots,
            )
            names.append(name)
            jobs += [
                _with_algorithm(catalogue, shared, values)
                for values in (setup.overrides(name), {"algorithm": _OUR_ALGORITHM})
            ]
    plans = plan_jobs(jobs)
    return list(map(PlannedPair, names, plans[::2], plans[1::2]))


def pairings(
    pairs: Sequence[PlannedPair],
    placed: Sequence[tuple[Plan, ResultFolder]],
    earlier: Sequence[Pairing],
) -> list[Pairing]:
    """Each pair's folders. A pair with a damaged job keeps its earlier ones."""

    def folder(plan: Plan) -> str | None:
        return next((each.path.name for held, each in placed if held.config == plan.config), None)

    found = []
    for pair in pairs:
        names = pair.theirs.config.problem_name, pair.algorithm
        if (theirs := folder(pair.theirs)) and (ours := folder(pair.ours)):
            found.append(Pairing(*names, theirs, ours))
        else:
            found += [held for held in earlier if (held.problem, held.algorithm) == names]
    return found


def job_on(catalogue: Catalogue, problem: str) -> JobConfig:
    return build(JobConfig, compose_tree(catalogue, {"problem": problem}))


def _with_algorithm(catalogue: Catalogue, job: JobConfig, values: Mapping[str, Any]) -> JobConfig:
    # Composed apart from the problem, since Hydra takes a tenth of a second for each new mix.
    chosen = build(JobConfig, compose_tree(catalogue, values))
    return replace(job, algorithm=chosen.algorithm, algorithm_name=chosen.algorithm_name)
