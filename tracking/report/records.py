"""The input of a report: finished runs by problem and algorithm, wherever they came from."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hbmo_tracking.study import StudyRecord, TrialRecord, Tuning

# No SVG, LaTeX or terminal takes these.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Reference:
    """The best known value of a built-in case."""

    case: str
    objective: float
    kind: str
    """`proven` or `best known`."""
    method: str


@dataclass(frozen=True)
class FinishedRun:
    seed: int
    number: int
    objective: float | None
    """None if the answer is infeasible, or the independent solver disputes it."""
    evaluations: int
    seconds: float | None
    progress: Sequence[tuple[int, float]]
    """Evaluations and objective at each improvement of a feasible answer."""
    verified: bool | None = None
    source: str = ""
    picture: Path | None = None
    """The problem's own plot of this answer."""
    cautions: Sequence[str] = ()
    """The verifier's reasons for care with this answer."""
    solution: Mapping[str, Any] = field(default_factory=dict)
    """Kept only for the best run of a job, as solutions may be large."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """The verifier's further findings, where the solution is kept."""
    front: Sequence[Sequence[float]] = ()
    """Each point's objectives, if a front was searched for and the run has an `objective`."""


@dataclass(frozen=True)
class RunGroup:
    """The finished runs of one algorithm on one problem, at one budget."""

    label: str
    """Unique on its problem. Tests across problems match groups by it."""
    runs: Sequence[FinishedRun]
    budget: Mapping[str, float | None]
    settings: Mapping[str, Any] = field(default_factory=dict)
    name: str = ""
    """The algorithm's, without what tells it from its namesakes."""
    sources: Sequence[str] = ()
    """The folders of its jobs, also of those whose runs only repeat another's."""

    @property
    def objectives(self) -> list[float | None]:
        return [run.objective for run in self.runs]

    @property
    def feasible(self) -> list[float]:
        return [run.objective for run in self.runs if run.objective is not None]

    @property
    def budget_text(self) -> str:
        return budget_text(self.budget)


@dataclass(frozen=True)
class ComparedProblem:
    label: str
    objective_label: str
    groups: Sequence[RunGroup]
    reference: Reference | None = None
    input_hash: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    name: str = ""
    """Without what tells it from its namesakes."""
    tradeoffs: Sequence[str] = ()
    """The labels of a front's objectives. A run's objective is then its negative hypervolume."""

    @property
    def shown_label(self) -> str:
        return "hypervolume" if self.tradeoffs else self.objective_label

    def shown(self, objective: float | None) -> float | None:
        """As the reader sees it, under `shown_label`."""
        return 0.0 - objective if self.tradeoffs and objective is not None else objective


@dataclass(frozen=True)
class StoredStudy:
    source: str
    record: StudyRecord
    trials: Sequence[TrialRecord]
    tuning: Tuning | None


@dataclass(frozen=True)
class ReportInput:
    problems: Sequence[ComparedProblem]
    studies: Sequence[StoredStudy] = ()
    warnings: Sequence[str] = ()
    """About what was read, and what was left out."""
    provenance: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The versions and CPU types that the runs came from."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """The user's own, by the name, label or swept key that each replaces."""


def budget_text(budget: Mapping[str, float | None]) -> str:
    limits = {key: limit for key, limit in budget.items() if limit is not None}
    return ", ".join(
        f"{limit:,.12g} {key}" if key in ("evaluations", "seconds") else f"{key} {limit:,.12g}"
        for key, limit in limits.items()
    )


def legible(text: str) -> str:
    return _UNPRINTABLE.sub("?", text)
