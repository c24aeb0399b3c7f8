"""The keys of a study, with their defaults and allowed ranges."""

from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Ge, Le

from hbmo_experiments.config.schema import BudgetSettings, JobConfig, Text
from hbmo_problems.case import CaseSettings

FRESH_RUNS = 20

Sampler = Literal["tpe", "cmaes", "random"]


@dataclass(frozen=True)
class FurtherProblem:
    problem_name: Text
    problem: CaseSettings
    budget: BudgetSettings = BudgetSettings()


@dataclass(frozen=True)
class TuneSettings:
    trials: Annotated[int, Ge(1), Le(10_000)] = 40
    batch: Annotated[int, Ge(1), Le(1000)] = 4
    """The trials of a wave, which are asked for together and run side by side."""
    runs: Annotated[int, Ge(1), Le(1000)] = 6
    """A trial's seeds on each problem."""
    sampler: Sampler = "tpe"
    problems: tuple[FurtherProblem, ...] = ()
    holdout: tuple[FurtherProblem, ...] = ()
    storage: Text | None = None
    """A database URL, in place of `study.db` in the study's folder."""

    @property
    def rungs(self) -> list[int]:
        """The numbers of seeds after which a trial is scored."""
        if self.runs == 2:
            return [1, 2]
        return [*(2**power for power in range(1, (self.runs - 1).bit_length())), self.runs]


@dataclass(frozen=True)
class StudyConfig(JobConfig):
    """The hand-picked job, whose `runs` are the verdict's fresh seeds, and how it is tuned."""

    tune: TuneSettings = TuneSettings()

    def __post_init__(self) -> None:
        budget = self.budget
        if budget.evaluations is None or budget.seconds is not None or budget.stall is not None:
            raise ValueError(
                "All trials get the same evaluations. Give budget.evaluations a number, and leave "
                "budget.seconds and budget.stall out"
            )
