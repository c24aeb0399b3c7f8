"""The keys of a job, with their defaults and allowed ranges."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from annotated_types import Ge, Le, MinLen

from hbmo.algorithm import Algorithm
from hbmo.migration import Islands
from hbmo.ranges import Count, Positive, Whole
from hbmo_problems.case import CaseSettings

Text = Annotated[str, MinLen(1)]


@dataclass(frozen=True)
class BudgetSettings:
    evaluations: Annotated[int, Ge(1), Le(10**15)] | Literal["auto"] | None = "auto"
    """`auto` is the case's own default."""
    seconds: Positive | None = None
    target: float | None = None
    stall: Count | None = None

    def __post_init__(self) -> None:
        if self.evaluations is None and self.seconds is None and self.stall is None:
            raise ValueError("a run might never stop: set evaluations, seconds or stall")


@dataclass(frozen=True)
class RaySettings:
    address: Text | None = None
    cpus: Annotated[int, Ge(1), Le(100_000)] | None = None


@dataclass(frozen=True)
class TrackingSettings:
    enabled: bool = True
    uri: Text | None = None
    experiment: Text = "hbmo"


@dataclass(frozen=True)
class JobConfig:
    """All the keys of one job."""

    problem_name: Text
    algorithm_name: Text
    problem: CaseSettings
    algorithm: Algorithm
    seed: Whole = 0
    runs: Annotated[int, Ge(1), Le(1_000_000)] = 4
    budget: BudgetSettings = BudgetSettings()
    islands: Islands = Islands()
    ray: RaySettings = RaySettings()
    tracking: TrackingSettings = TrackingSettings()
    output: Path | None = None
    plots: bool = True
    ignore_unread: bool = False

    @property
    def algorithms(self) -> tuple[Algorithm, ...]:
        """Taken in turn by the islands."""
        return self.islands.algorithms or (self.algorithm,)

    @property
    def algorithm_names(self) -> list[str]:
        """Mixed islands are named after their algorithms, unless the user gave another name."""
        names = self.algorithm_name.split("+")
        return names if len(names) == len(self.algorithms) else [self.algorithm_name]


@dataclass(frozen=True)
class EvaluateConfig:
    problem: CaseSettings
    solution: Path
    ignore_unread: bool = False


@dataclass(frozen=True)
class InitConfig:
    problem: CaseSettings


@dataclass(frozen=True)
class SyncConfig:
    tracking: TrackingSettings = TrackingSettings()


@dataclass(frozen=True)
class UiConfig:
    tracking: TrackingSettings = TrackingSettings()
    port: Annotated[int, Ge(1), Le(65535)] | None = None
