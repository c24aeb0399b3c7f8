"""One job in its result folder: what is left to do, and saving what is done."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, replace
from itertools import cycle
from time import time
from typing import cast
from uuid import uuid4

from hbmo.budget import StopReason
from hbmo.epoch import Improvement
from hbmo_experiments.config.stored import config_to_store
from hbmo_experiments.jobs.plan import Plan
from hbmo_experiments.jobs.search import Run, Search
from hbmo_experiments.jobs.tradeoffs import front_points, write_tradeoffs
from hbmo_experiments.jobs.verification import verified_result
from hbmo_experiments.machine import cpu_type, version_changes, versions
from hbmo_problems.case import TradesOff, WritesBack
from hbmo_tracking.files import replacing, write_csv, write_json
from hbmo_tracking.folder import DamagedFileError, ResultFolder
from hbmo_tracking.records import (
    IslandRecord,
    JobRecord,
    JobState,
    MigrationRecord,
    Point,
    RunRecord,
    finite,
)


class Job(Search):
    def __init__(self, plan: Plan, folder: ResultFolder, warn: Callable[[str], None]) -> None:
        """Writes the job into a folder that is new, or that holds it already."""
        self.folder = folder
        self.record = folder.read_job() if folder.holds_job else _new_record(plan)
        super().__init__(plan, folder.path, self.record.id, self.record.horizon, warn)
        self.runs_to_do = [run for run in range(plan.config.runs) if not self._is_done(run)]
        if self.runs_to_do or not folder.holds_results or self.record.state != "finished":
            self.record = replace(self.record, state="running")
            if changes := version_changes(self.record.versions):
                warn(changes)
        # The record claims the folder, so it comes first.
        if not folder.holds_job or folder.read_job() != self.record:
            folder.write_job(self.record)
        if not folder.holds_config or self.record.state != "finished":
            folder.write_config(config_to_store(plan.config))

    def save_progress(self, run: Run) -> None:
        self.save_state(run)
        self.folder.write_run(self._run_record(run))

    def conclude_run(self, run: Run) -> None:
        reason = cast(StopReason, run.archipelago.stop_reason)
        result = verified_result(self.plan.case, run.number, run.archipelago.ledger, reason)
        front = front_points(run.archipelago.front)
        self.folder.write_run(replace(self._run_record(run), result=result, front=front))

    def conclude(self) -> None:
        """Gather the runs, and write out the best one's solution and the plots."""
        # Matplotlib takes a second to import, which is better spent beside the search.
        from hbmo_tracking.plots import draw_convergence, draw_islands, figure_saved_as

        case, config, path = self.plan.case, self.plan.config, self.folder.path
        best = self.folder.write_results(self.record, config.seed, config.runs)
        write_json(path / "solution.json", best.solution, indent=1)
        for table in case.tabulate(best.solution):
            write_csv(path / "solution" / f"{table.name}.csv", table.columns, table.rows)
        if isinstance(case, WritesBack) and best.objective is not None:
            for name, content in case.solved_files(best.solution).items():
                (path / name).parent.mkdir(parents=True, exist_ok=True)
                with replacing(path / name) as file:
                    file.write(content)
        with figure_saved_as(path / "solution.png") as figure:
            case.draw(best.solution, figure)
        if isinstance(case, TradesOff):
            write_tradeoffs(path, case, self.folder.read_runs(config.runs), best.solution)
        record = cast(RunRecord, self.folder.read_run(best.run))
        with figure_saved_as(path / "convergence.png") as figure:
            draw_convergence(figure, self.record, record, self.folder.read_runs(config.runs))
        if record.islands:
            with figure_saved_as(path / "islands.png") as figure:
                draw_islands(figure, self.record, record)
        self.mark("finished")

    def fail(self, error: Exception) -> None:
        super().fail(error)
        with suppress(OSError):
            self.mark("failed")

    def mark(self, state: JobState) -> None:
        record = replace(self.record, state=state)
        self.folder.write_job(record)
        self.record = record

    def _is_done(self, run: int) -> bool:
        try:
            record = self.folder.read_run(run)
        except DamagedFileError as error:
            self._warn(f"{error} It will be made again.")
            return False
        return bool(record and record.result and record.budget == asdict(self.plan.budget))

    def _run_record(self, run: Run) -> RunRecord:
        state = run.archipelago.state
        islands = [
            IslandRecord(name, island.ledger.evaluations, points(curve))
            for name, island, curve in zip(
                cycle(self.plan.config.algorithm_names), state.islands, state.island_curves
            )
        ]
        return RunRecord(
            run=run.number,
            budget=asdict(self.plan.budget),
            evaluations=run.archipelago.ledger.evaluations,
            curve=points(state.curve),
            islands=islands if len(islands) > 1 else [],
            migrations=[
                MigrationRecord(*row[:4], finite(row.objective), finite(row.violation))
                for row in state.migrations
            ],
            nodes=list(run.nodes.values()),
        )


def _new_record(plan: Plan) -> JobRecord:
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
    )


def points(curve: Iterable[Improvement]) -> list[Point]:
    return [Point(spent, finite(value), finite(violation)) for spent, value, violation in curve]
