"""Running one wave of trials, rung by rung."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from time import time

from hbmo_experiments.cluster.errors import CodeFaultError, SearchError
from hbmo_experiments.jobs.job import points
from hbmo_experiments.jobs.plan import Plan
from hbmo_experiments.jobs.search import ActiveRun, BaseJob
from hbmo_experiments.jobs.session import Session
from hbmo_experiments.jobs.summary import failure_text
from hbmo_experiments.tuning.plan import StudyPlan
from hbmo_experiments.tuning.sampling import Wave
from hbmo_experiments.tuning.scoring import objective_scales, reached_at, score
from hbmo_experiments.tuning.summary import WaveProgress
from hbmo_tracking.records import RunResult, finite
from hbmo_tracking.study import Parameters, TrialRecord, TrialRun


class TrialError(Exception):
    """A trial could not be run, for a reason other than its parameters."""


class _TrialJob(BaseJob):
    """Some seeds of a trial on one problem. Answers are not verified, since none is kept."""

    def __init__(
        self,
        plan: Plan,
        path: Path,
        identity: str,
        problem: int,
        seeds: range,
        warn: Callable[[str], None],
    ) -> None:
        super().__init__(plan, path, identity, plan.budget.evaluations or 0, warn)
        (path / "checkpoints").mkdir(parents=True, exist_ok=True)
        self.runs_to_do = list(seeds)
        self._problem = problem
        self._outcomes: dict[int, TrialRun] = {}

    def conclude_run(self, run: ActiveRun, result: RunResult | None) -> None:
        ledger, target = run.archipelago.ledger, self.plan.budget.target
        objective = finite(ledger.objective) if ledger.violation == 0 else None
        if objective is not None and target is not None:
            # All that meet the target are equally good, and the soonest wins.
            objective = max(objective, target)
        when = reached_at(points(run.archipelago.curve), ledger.evaluations, target)
        self._outcomes[run.number] = TrialRun(
            self._problem,
            run.number,
            objective,
            finite(ledger.violation),
            ledger.evaluations,
            when,
            ledger.seconds,
        )

    def outcomes(self) -> list[TrialRun]:
        """The runs. After a failure none counts, since which had ended depends on timing."""
        if self.failure:
            return [TrialRun(self._problem, run, None, None, 0, 0, 0.0) for run in self.runs_to_do]
        return [self._outcomes[run] for run in self.runs_to_do]


@dataclass
class _Trial:
    number: int
    parameters: Parameters
    runs: list[TrialRun] = field(default_factory=list)
    scores: dict[int, float] = field(default_factory=dict)
    is_pruned: bool = False
    failure: str | None = None


@dataclass(frozen=True)
class WaveRunner:
    """Runs a study's waves of trials."""

    study: StudyPlan
    identity: str
    checkpoints: Path
    session: Session

    def run(self, done: Sequence[TrialRecord]) -> list[TrialRecord]:
        """The trials that follow these, to the end of their wave."""
        tune, started_ms = self.study.config.tune, _now_ms()
        first = len(done) // tune.batch * tune.batch
        wave = Wave(self.study.space, self.study.config.seed, done[:first], tune)
        asked = [
            _Trial(n, wave.ask(n, self.study.plans_with) if n else self.study.hand_picked)
            for n in range(first, min(first + tune.batch, tune.trials))
        ]
        trials, seeds_run = asked[len(done) - first :], 0
        view = WaveProgress([trial.number for trial in trials], self.session.reporter)
        # Nothing is pruned in the first wave, so it need not stop at the rungs.
        for seeds in tune.rungs if first else [tune.runs]:
            going = [trial for trial in trials if not trial.is_pruned]
            self._run_seeds(going, range(seeds_run, seeds), view)
            self._judge(going, wave, seeds, [*done, *trials])
            seeds_run = seeds
        return [
            TrialRecord(
                trial.number,
                trial.parameters,
                "pruned" if trial.is_pruned else "complete",
                trial.scores,
                trial.runs,
                started_ms,
                _now_ms(),
                trial.failure,
            )
            for trial in trials
        ]

    def _run_seeds(self, trials: Sequence[_Trial], seeds: range, view: WaveProgress) -> None:
        searches = [
            (trial, self._search(trial.number, plan, place, seeds))
            for trial in trials
            for place, plan in enumerate(self.study.plans_with(trial.parameters))
            if place < len(self.study.tuned_on)
        ]
        if searches:
            self.session.search([search for _, search in searches], view)
        for trial, search in searches:
            if (error := search.failure) is not None:
                if not (trial.number and isinstance(error, SearchError)):
                    text = f"Trial {trial.number} failed:\n{failure_text(error)}"
                    raise TrialError(text) from error
                lines = str(error).strip().split("\n")
                trial.failure = lines[0 if isinstance(error, CodeFaultError) else -1]
                trial.is_pruned = True
            trial.runs += search.outcomes()

    def _search(self, trial: int, plan: Plan, place: int, seeds: range) -> _TrialJob:
        name = f"{trial:04d}-{place}"
        return _TrialJob(
            plan,
            self.checkpoints / name,
            self.identity + name,
            place,
            seeds,
            self.session.reporter.warn,
        )

    def _judge(
        self,
        trials: Sequence[_Trial],
        wave: Wave,
        seeds: int,
        so_far: Sequence[TrialRecord | _Trial],
    ) -> None:
        tune = self.study.config.tune
        scales = objective_scales(self._in_order_of_ending(so_far))
        budgets = [plan.budget.evaluations or 0 for plan in self.study.plans]
        for trial in trials:
            for rung in (r for r in tune.rungs if r <= seeds and r not in trial.scores):
                runs = [run for run in trial.runs if run.run < rung]
                trial.scores[rung] = score(runs, scales, budgets)
            if seeds < tune.runs and wave.is_hopeless(seeds, trial.scores[seeds]):
                trial.is_pruned = True

    def _in_order_of_ending(self, trials: Sequence[TrialRecord | _Trial]) -> list[list[TrialRun]]:
        """Batches of runs, in an order in which what runs later comes later."""
        tune = self.study.config.tune
        batches: dict[tuple[int, int, int], list[TrialRun]] = {}
        for trial in trials:
            wave = trial.number // tune.batch
            for run in trial.runs:
                rung = sum(run.run >= seeds for seeds in tune.rungs) if wave else 0
                batches.setdefault((wave, rung, trial.number), []).append(run)
        return [batches[key] for key in sorted(batches)]


def _now_ms() -> int:
    return int(time() * 1000)
