"""A study's progress and its closing summary."""

from collections.abc import Sequence
from pathlib import Path
from statistics import median
from time import monotonic

from hbmo_experiments.jobs.search import ActiveRun, BaseJob
from hbmo_experiments.reporter import Cell, Reporter, counted, number_text
from hbmo_tracking.export.address import public_address
from hbmo_tracking.files import shell_word
from hbmo_tracking.records import value_text
from hbmo_tracking.study import SCORE, StudyRecord, TrialRecord, Tuning

_LINE_SECONDS = 15.0


class WaveProgress:
    """The scheduler's `Watcher` for one wave. It speaks only if that takes long."""

    def __init__(self, numbers: Sequence[int], reporter: Reporter) -> None:
        self._reporter = reporter
        first, last = numbers[0], numbers[-1]
        self._name = f"Trial {first}" if first == last else f"Trials {first} to {last}"
        self._finished = 0
        self._text = ""
        self._activity: str | None = None
        self._told_at = monotonic()

    def run_advanced(self, run: ActiveRun) -> None:
        pass

    def run_saved(self, job: BaseJob, number: int, *, finished: bool) -> None:
        self._finished += finished

    def job_ended(self, job: BaseJob) -> None:
        pass

    def tick(self, activity: str | None, silence: str | None = None) -> None:
        if activity and activity != self._activity:
            self._reporter.progress(f"{activity[0].upper()}{activity[1:]}...")
        elif not activity and monotonic() - self._told_at > _LINE_SECONDS:
            text = "; ".join(filter(None, [f"{counted(self._finished, 'run')} done", silence]))
            if text != self._text:
                self._reporter.progress(f"{self._name}: {text}.")
            self._told_at, self._text = monotonic(), text
        self._activity = activity


def show_opening(
    reporter: Reporter, study: StudyRecord, trials: int, seeds: int, done: int
) -> None:
    before = f", of which {done:,} done before" if done else ""
    reporter.progress(
        f"T{study.title[1:]}: {counted(trials, 'trial')} on {counted(seeds, 'seed')}{before}. "
        f"Trial 0 is the hand-picked one. {SCORE}"
    )


def show_trials(reporter: Reporter, wave: Sequence[TrialRecord], best: TrialRecord) -> None:
    for trial in wave:
        if trial.failure:
            reporter.warn(f"Trial {trial.number} is dropped, as its search raised {trial.failure}")
        elif trial.state == "pruned":
            reporter.progress(
                f"Trial {trial.number}: pruned after {counted(max(trial.scores), 'seed')}"
            )
        else:
            lead = ", the best so far" if trial is best else ""
            reporter.progress(f"Trial {trial.number}: score {trial.score:.4f}{lead}")


def show_verdict(
    reporter: Reporter, root: Path, study: StudyRecord, tuning: Tuning, storage: str
) -> None:
    reporter.table(
        f"Parameters of {study.algorithm}",
        ("key", "hand-picked", f"trial {tuning.tuned.trial}", "importance"),
        [
            [key, _text(value), _text(tuning.tuned.parameters[key]), _share(tuning, key)]
            for key, value in tuning.default.parameters.items()
        ],
    )
    hint = " That is a hint, and from few trials a weak one." * (len(tuning.importances) > 1)
    reporter.line(tuning.most_important + hint)
    p_value = "adjusted p" if len(tuning.problems) > 1 else "p"
    reporter.table(
        f"Medians of the feasible runs, of {len(tuning.tuned.objectives)} on fresh seeds",
        ("problem", "hand-picked", "feasible", "tuned", "feasible", p_value, "A12", "tuned is"),
        [
            [
                meeting.shown_name + (" (held out)" if meeting.held_out else ""),
                *_cells(meeting.shown(meeting.default)),
                *_cells(meeting.shown(meeting.tuned)),
                f"{meeting.adjusted_p_value:.2g}",
                f"{meeting.a12:.2f}",
                meeting.finding.replace("no difference", "no different"),
            ]
            for meeting in tuning.problems
        ],
    )
    reporter.line()
    reporter.line(tuning.verdict, "bold")
    reporter.line()
    reporter.line(f"Results: {root}")
    if any(meeting.finding in ("better", "sooner") for meeting in tuning.problems):
        reporter.line(f"Run the winner with: hbmo run {shell_word(f'algorithm={root}/tuned.yaml')}")
    shown = shell_word(storage) if public_address(storage) == storage else "ADDRESS"
    reporter.line(f"See the trials with: optuna-dashboard {shown}")


def _text(value: object) -> str:
    return value_text(value, digits=5)


def _share(tuning: Tuning, key: str) -> str | None:
    return f"{tuning.importances[key]:.2f}" if key in tuning.importances else None


def _cells(objectives: Sequence[float | None]) -> list[Cell]:
    feasible = [objective for objective in objectives if objective is not None]
    return [number_text(median(feasible)) if feasible else "none", len(feasible)]
