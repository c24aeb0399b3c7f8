"""One job in its result folder: what is left to do, and saving what is done."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cached_property
from itertools import cycle
from math import inf
from time import time
from typing import cast
from uuid import uuid4

from hbmo.archipelago import Archipelago
from hbmo.budget import StopReason
from hbmo.epoch import Improvement
from hbmo.front import joined
from hbmo.problem.tradeoffs import Tradeoffs
from hbmo_experiments.config.stored import config_to_store
from hbmo_experiments.jobs.checkpoint import discard_checkpoints, load_checkpoint
from hbmo_experiments.jobs.plan import Plan
from hbmo_experiments.jobs.result_files import (
    ResultFiles,
    front_of,
    front_points,
    needs_mending,
)
from hbmo_experiments.jobs.search import ActiveRun, BaseJob
from hbmo_experiments.jobs.tasks import Present, Presented, Verify
from hbmo_experiments.jobs.verification import verified_again, verified_result
from hbmo_experiments.machine import cpu_type, version_changes, versions
from hbmo_problems.case import Table
from hbmo_problems.listing import first_few
from hbmo_tracking.folder import DamagedFileError, ResultFolder
from hbmo_tracking.records import (
    CurvePoint,
    IslandRecord,
    JobRecord,
    JobState,
    MigrationRecord,
    RunRecord,
    RunResult,
    finite,
)

_MOST_NAMES = 8


class Job(BaseJob):
    """A job in its folder. A finished run is only ever replaced by one that is no worse."""

    is_alone = False
    """Whether it is its command's only job."""

    def __init__(self, plan: Plan, folder: ResultFolder, warn: Callable[[str], None]) -> None:
        """Writes the job into a folder that is new, or that holds it already."""
        self.folder = folder
        plan = replace(plan, config=replace(plan.config, output=folder.path))
        self.is_new = not (folder.holds_job and folder.holds_config)
        self.record = _new_record(plan) if self.is_new else folder.read_job()
        super().__init__(plan, folder.path, self.record.id, self.record.horizon, warn)
        self.summary: list[Table] | None = None
        """The tables for the terminal, if they were made by this command."""
        self._files: ResultFiles | None = None
        self._budget = asdict(plan.config.budget)
        budgets = {run: self._finished_under(run) for run in range(plan.config.runs)}
        self._finished = {run for run, budget in budgets.items() if budget is not None}
        """The runs whose file holds a result, under whatever budget."""
        self._refuted: set[int] = set()
        self.runs_to_do = [run for run, budget in budgets.items() if budget != self._budget]
        changes = version_changes(self.record.versions)
        if self.runs_to_do or self.record.state != "finished" or (changes and self._is_refuted()):
            # The record claims the folder, so it comes first.
            self.mark("running")
            folder.write_config(config_to_store(plan.config))
            if changes:
                warn(changes)
                self._verify_again()
            extended = (run for run in self.runs_to_do if not self._meets_budget_already(run))
            self.runs_to_do = sorted({*extended, *self._refuted})

    def save_progress(self, run: ActiveRun) -> None:
        self.save_state(run)
        if run.number not in self._finished:
            self.folder.write_run(self._run_record(run))

    @property
    def has_work(self) -> bool:
        """Whether a run is left, or a file is to be made or mended."""
        is_finished = self.record.state == "finished"
        return not is_finished or needs_mending(self.folder, self.record, self.plan)

    def verification(self, run: ActiveRun) -> Verify:
        reason = cast(StopReason, run.archipelago.stop_reason)
        return Verify(run.number, run.archipelago.ledger, reason)

    def conclude_run(self, run: ActiveRun, result: RunResult | None) -> None:
        result = cast(RunResult, result)
        record = replace(self._run_record(run), result=result)
        # The front that was searched for is part of the result.
        front = None if self.plan.case.tradeoffs else run.archipelago.front
        if (earlier := self._earlier(run.number)) and earlier.result:
            if earlier.result.verified is not False:
                front = joined(front, front_of(earlier))
            if earlier.result.merit < result.merit:
                record = replace(earlier, budget=self._budget)
                outcome = "worse" if result.verified is not False else "NOT verified"
                self._warn(
                    f"Run {run.number} in {self.path} keeps its earlier answer, found in "
                    f"{earlier.evaluations:,} evaluations. The new one is {outcome}."
                )
        self.folder.write_run(replace(record, front=front_points(front)))

    def presentation(self) -> Present:
        self._files = ResultFiles(self.folder, self.record, self.plan)
        if self.record.state != "finished":
            # The answers are then safe, whatever becomes of the tables and plots.
            self._files.write_answers()
        return self._files.task

    def conclude(self, presented: Presented) -> None:
        """A job that was finished already gets only what its folder has lost."""
        files, self._files = cast(ResultFiles, self._files), None
        # A sweep shows no job's tables, and thousands would fill the memory.
        self.summary = presented.summary if self.is_alone else None
        if self.record.state != "finished":
            self.record = replace(self.record, files=files.write(presented))
            self.mark("finished")
        elif mended := files.mend(presented):
            self._warn(
                f"{self.path}: {first_few(list(mended), _MOST_NAMES)} had gone or changed, and "
                f"{'is' if len(mended) == 1 else 'are'} rebuilt from runs/."
            )
            if self.record.files:
                self.record = replace(self.record, files=self.record.files | mended)
                self.mark("finished")

    def fail(self, error: Exception) -> None:
        super().fail(error)
        self._files = None
        with suppress(OSError):
            self.mark("failed")

    def mark(self, state: JobState) -> None:
        record = replace(self.record, state=state)
        self.folder.write_job(record)
        self.record = record

    def _finished_under(self, run: int) -> dict[str, float | None] | None:
        try:
            record = self.folder.read_run(run)
        except DamagedFileError:
            self._warn(f"The record of run {run} in {self.path} is damaged, and is made again.")
            return None
        return record.budget if record and record.result else None

    @cached_property
    def _salvaged(self) -> dict[int, RunRecord]:
        return self.folder.salvaged_runs()

    def _earlier(self, run: int) -> RunRecord | None:
        """A run's finished record. Where that is lost, `result.json` may still hold the answer."""
        if run in self._finished:
            return self.folder.read_run(run)
        record = self._salvaged.get(run)
        if record and record.result:
            return replace(record, result=verified_again(self.plan.case, record.result))
        return None

    def _meets_budget_already(self, run: int) -> bool:
        """Whether the new budget stops a finished run where it stands. If so, records that."""
        record = self.folder.read_run(run) if run in self._finished else None
        if record is None or (result := record.result) is None or run in self._refuted:
            return False
        reason = self.plan.budget.met(
            evaluations=result.evaluations,
            seconds=result.seconds,
            feasible_objective=inf if result.violation != 0 else cast(float, result.objective),
            improved_at=record.curve[-1].evaluations if record.curve else 0,
        )
        if reason is None:
            return False
        saved = load_checkpoint(self.path, self._identity, run, self._warn)
        if saved and saved.can_be_extended:
            # An extension that was stopped has got further.
            spent = sum(island.ledger.evaluations for island in saved.state.islands)
            if spent > result.evaluations:
                return False
        result = replace(result, stopped_by=str(reason))
        self.folder.write_run(replace(record, budget=self._budget, result=result))
        return True

    def _is_refuted(self) -> bool:
        """Whether today's verifier takes back the verdict on a finished job's best answer."""
        _, best = self.folder.best_run(self.plan.config.runs)
        return best.verified is True and not verified_again(self.plan.case, best).verified

    def _verify_again(self) -> None:
        """Checks another version's verdicts. A run that is now refuted starts afresh."""
        case = self.plan.case
        for run in range(self.plan.config.runs) if case.has_verifier else ():
            record = self.folder.read_run(run) if run in self._finished else None
            if record and record.result:
                result = verified_again(case, record.result)
                if (result.verified, result.feasible) != (
                    record.result.verified,
                    record.result.feasible,
                ):
                    self.folder.write_run(replace(record, result=result))
                if result.verified:
                    continue
                self._refuted.add(run)
            # Its best so far has a value that no true one may ever beat.
            if self._checkpoint_is_refuted(run):
                discard_checkpoints(self.path, run)
        if self._refuted:
            runs = first_few([str(run) for run in sorted(self._refuted)], _MOST_NAMES)
            self._warn(
                f"Today's verifier does not confirm these runs in {self.path}, which are searched "
                f"again: {runs}."
            )

    def _checkpoint_is_refuted(self, run: int) -> bool:
        saved = load_checkpoint(self.path, self._identity, run, self._warn)
        if saved is None:
            return False
        config, case = self.plan.config, self.plan.case
        ledger = Archipelago(saved.state, self.plan.islands, saved.budget, config.seed, run).ledger
        if ledger.genes is None:
            return False
        if len(ledger.genes) != len(case.problem.space):
            return True
        return not verified_result(case, run, ledger, StopReason.EVALUATIONS).verified

    def _run_record(self, run: ActiveRun) -> RunRecord:
        state = run.archipelago.state
        islands = [
            IslandRecord(name, island.ledger.evaluations, points(curve))
            for name, island, curve in zip(
                cycle(self.plan.config.algorithm_names), state.islands, state.island_curves
            )
        ]
        return RunRecord(
            run=run.number,
            budget=self._budget,
            evaluations=run.archipelago.ledger.evaluations,
            curve=points(run.archipelago.curve),
            islands=islands if len(islands) > 1 else [],
            migrations=[
                MigrationRecord(*row[:4], finite(row.objective), finite(row.violation))
                for row in state.migrations
            ],
            nodes=list(run.nodes.values()),
        )


def _new_record(plan: Plan) -> JobRecord:
    tradeoffs = plan.case.tradeoffs or Tradeoffs((), ())
    return JobRecord(
        id=uuid4().hex,
        created_ms=int(time() * 1000),
        problem=plan.config.problem_name,
        algorithm=plan.config.algorithm_name,
        objective_label=plan.case.objective_label,
        input_name=plan.input_name,
        input_hash=plan.case.input_hash,
        horizon=plan.budget.evaluations or plan.case.default_evaluations,
        versions=versions(),
        cpu=cpu_type(),
        tradeoffs=dict(zip(tradeoffs.names, tradeoffs.labels, strict=True)),
        reference_point=list(tradeoffs.reference_point),
    )


def points(curve: Iterable[Improvement]) -> list[CurvePoint]:
    return [
        CurvePoint(spent, finite(value), finite(violation)) for spent, value, violation in curve
    ]
