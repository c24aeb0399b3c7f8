"""What the scheduler needs of a job or a study's trial: runs to open and save, and its tasks."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf
from pathlib import Path
from time import monotonic

from hbmo.archipelago import Archipelago, new_run
from hbmo_experiments.jobs.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from hbmo_experiments.jobs.plan import Plan
from hbmo_experiments.jobs.tasks import Present, Presented, Verify
from hbmo_tracking.records import Node, RunResult


@dataclass(eq=False)
class ActiveRun:
    """A run that is under way."""

    job: "BaseJob"
    number: int
    archipelago: Archipelago
    nodes: dict[str, Node] = field(default_factory=dict)
    saved_at: float = field(default_factory=monotonic)

    @property
    def share_done(self) -> float:
        ledger, budget = self.archipelago.ledger, self.job.plan.budget
        return max(
            ledger.evaluations / (budget.evaluations or inf),
            ledger.seconds / (budget.seconds or inf),
        )


class BaseJob(ABC):
    """One algorithm on one problem, with its checkpoints under `path`."""

    runs_to_do: list[int]

    def __init__(
        self, plan: Plan, path: Path, identity: str, horizon: int, warn: Callable[[str], None]
    ) -> None:
        self.plan = plan
        self.path = path
        self.failure: Exception | None = None
        self._identity = identity
        self._horizon = horizon
        self._warn = warn

    def open_run(self, number: int) -> ActiveRun:
        config, budget = self.plan.config, self.plan.budget
        saved = load_checkpoint(self.path, self._identity, number, self._warn)
        if saved and saved.budget == budget:
            state = saved.state
        elif saved and saved.can_be_extended:
            # Islands that ran ahead did so under the old shares.
            state = replace(saved.state, ahead=[[] for _ in saved.state.ahead])
        else:
            state = new_run(config.seed, number, config.islands.count, self._horizon)
        archipelago = Archipelago(state, self.plan.islands, budget, config.seed, number)
        return ActiveRun(self, number, archipelago, {n.id: n for n in saved.nodes} if saved else {})

    def save_state(self, run: ActiveRun) -> None:
        state, nodes = run.archipelago.state, list(run.nodes.values())
        checkpoint = Checkpoint(self._identity, run.number, self.plan.budget, state, nodes)
        save_checkpoint(self.path, checkpoint)
        run.saved_at = monotonic()

    def save_progress(self, run: ActiveRun) -> None:
        self.save_state(run)

    def fail(self, error: Exception) -> None:
        self.failure = error

    def verification(self, run: ActiveRun) -> Verify | None:
        """The task for a run that has stopped, if the job keeps its answers."""
        return None

    @abstractmethod
    def conclude_run(self, run: ActiveRun, result: RunResult | None) -> None:
        """`result` is that of the verification."""

    def presentation(self) -> Present | None:
        """The last task, once all runs are concluded, if the job has files to show."""
        return None

    def conclude(self, presented: Presented) -> None:  # noqa: B027
        """Ends a job that had such a task."""
