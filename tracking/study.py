"""A study's folder: its records, where each is, and how it is read and written."""

from dataclasses import dataclass
from math import isclose
from pathlib import Path
from typing import Any, Literal

from hbmo_tracking.folder import ResultFolder, read_record, write_record
from hbmo_tracking.records import JobState

FILE_NAMES = (
    "checkpoints",
    "config.yaml",
    "study.db",
    "study.json",
    "trials",
    "tuned.yaml",
    "tuning.json",
    "verdict",
)

SCORE = (
    "A trial's score is its number of infeasible runs, plus its runs' mean place on a scale from 0 "
    "to 1, where 0.5 is the median objective of the first feasible trial. Lower is better."
)

Parameters = dict[str, Any]
"""By dotted key, such as `algorithm.size`."""
Finding = Literal["better", "worse", "sooner", "no difference"]
"""Of the tuned parameters. `sooner` means the same values, reached in fewer evaluations."""


@dataclass(frozen=True)
class StudyProblem:
    name: str
    """With the input's name, if it has one."""
    objective_label: str
    input_hash: str
    evaluations: int
    held_out: bool


@dataclass(frozen=True)
class StudyRecord:
    """A study's identity and state, beside its config."""

    id: str
    created_ms: int
    algorithm: str
    problems: list[StudyProblem]
    """Those that it tunes on come first."""
    versions: dict[str, str]
    cpu: str
    state: JobState = "running"

    @property
    def title(self) -> str:
        names = ", ".join(problem.name for problem in self.problems if not problem.held_out)
        return f"tuning {self.algorithm} on {names}"


@dataclass(frozen=True)
class TrialRun:
    problem: int
    """Its place among the study's problems."""
    run: int
    objective: float | None
    """None where the run is infeasible."""
    violation: float | None
    evaluations: int
    reached_at: int
    """The evaluations that it took to reach its last value."""
    seconds: float


@dataclass(frozen=True)
class TrialRecord:
    number: int
    """Trial 0 has the hand-picked parameters."""
    parameters: Parameters
    state: Literal["complete", "pruned"]
    scores: dict[int, float]
    """By the number of seeds that had run. Lower is better. The whole part counts infeasible runs,
    and the rest is about 0.5 for a trial as good as the first feasible one."""
    runs: list[TrialRun]
    started_ms: int
    ended_ms: int
    failure: str | None = None
    """What its search raised, if that is why it was pruned."""

    @property
    def score(self) -> float:
        """A pruned trial's is over fewer seeds, and does not compare with a complete one's."""
        return self.scores[max(self.scores)]


@dataclass(frozen=True)
class VerdictSide:
    """One of the two configs that meet on fresh seeds."""

    trial: int
    parameters: Parameters
    objectives: list[float | None]
    """On the study's first problem. None where the run is infeasible."""


@dataclass(frozen=True)
class ProblemVerdict:
    """The comparison of the two configs on one problem."""

    problem: str
    held_out: bool
    default: list[float | None]
    tuned: list[float | None]
    p_value: float
    """Two-sided Mann-Whitney, before Holm's correction over the problems."""
    adjusted_p_value: float
    a12: float
    """The chance that a tuned run beats a hand-picked one."""
    finding: Finding
    folders: list[str]
    """The two jobs, from the study's folder."""
    is_front: bool = False
    """Whether the objectives are negative hypervolumes."""

    @property
    def shown_name(self) -> str:
        return f"{self.problem}, hypervolume" if self.is_front else self.problem

    def shown(self, objectives: list[float | None]) -> list[float | None]:
        return [0.0 - v if self.is_front and v is not None else v for v in objectives]


@dataclass(frozen=True)
class Tuning:
    """A study's verdict, as in `tuning.json`."""

    algorithm: str
    verdict: str
    """In a sentence or two."""
    p_value: float
    """On the study's first problem."""
    default: VerdictSide
    tuned: VerdictSide
    importances: dict[str, float]
    """The largest first. Empty if the trials are too few or all alike."""
    fresh_seed: int
    problems: list[ProblemVerdict]

    @property
    def most_important(self) -> str:
        """A sentence that names the parameter that mattered most."""
        if len(self.default.parameters) == 1:
            return f"The only parameter tuned is {next(iter(self.default.parameters))}."
        top = max(self.importances.values(), default=0)
        leading = [key for key, share in self.importances.items() if isclose(share, top)]
        if len(leading) == len(self.importances):
            return "The trials are too few or too alike to name the most important parameter."
        subject = "parameter is" if len(leading) == 1 else "parameters are"
        return (
            f"The most important {subject} {' and '.join(leading)}, with {top:.0%} of the "
            f"importance{'' if len(leading) == 1 else ' each'}."
        )


@dataclass(frozen=True)
class StudyFolder:
    path: Path

    @property
    def holds_study(self) -> bool:
        return (self.path / "study.json").is_file()

    @property
    def verdict_path(self) -> Path:
        """A sweep of ordinary jobs."""
        return self.path / "verdict"

    def read_study(self) -> StudyRecord:
        return read_record(self.path / "study.json", StudyRecord, ResultFolder(self.path).cure)

    def write_study(self, study: StudyRecord) -> None:
        write_record(self.path / "study.json", study, indent=1)

    def read_config(self) -> dict[str, Any]:
        """A job's keys, with `tune` and `search_space`."""
        return ResultFolder(self.path).read_config()

    def write_config(self, config: dict[str, Any]) -> None:
        ResultFolder(self.path).write_config(config)

    def read_trials(self) -> list[TrialRecord]:
        """The trials in order. A trial's record is written once, and never changes."""
        trials: list[TrialRecord] = []
        while trial := self.read_trial(len(trials)):
            trials.append(trial)
        return trials

    def read_trial(self, number: int) -> TrialRecord | None:
        path = self._trial_path(number)
        return read_record(path, TrialRecord, self._cure) if path.exists() else None

    def write_trial(self, trial: TrialRecord) -> None:
        write_record(self._trial_path(trial.number), trial)

    def remove_trial(self, number: int) -> None:
        self._trial_path(number).unlink()

    def read_tuning(self) -> Tuning | None:
        """The verdict, or None until there is one on all the trials."""
        if self.read_study().state != "finished":
            return None
        return read_record(self.path / "tuning.json", Tuning, self._cure)

    def write_tuning(self, tuning: Tuning) -> None:
        write_record(self.path / "tuning.json", tuning, indent=1)

    @property
    def _cure(self) -> str:
        return f"`{ResultFolder(self.path).resume_command}` makes it again."

    def _trial_path(self, number: int) -> Path:
        return self.path / "trials" / f"{number:04d}.json"
