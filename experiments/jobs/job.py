"""One job in its result folder: what is left to do, and saving what is done."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field, replace
from itertools import cycle
from time import monotonic, time
from typing import Any, cast
from uuid import uuid4

from hbmo.archipelago import Archipelago, Improvement, new_run
from hbmo.budget import StopReason
from hbmo_experiments.config.typed import describe
from hbmo_experiments.jobs.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from hbmo_experiments.jobs.plan import Plan
from hbmo_experiments.jobs.verification import verified_result
from hbmo_experiments.machine import cpu_type, versions
from hbmo_tracking.export.address import without_password
from hbmo_tracking.files import write_csv, write_json
from hbmo_tracking.folder import DamagedFileError, ResultFolder
from hbmo_tracking.records import (
    IslandRecord,
    JobRecord,
    JobState,
    MigrationRecord,
    Node,
    Point,
    RunRecord,
    finite,
)


@dataclass(eq=False)
class Run:
    """A run that is under way."""

    job: "Job"
    number: int
    archipelago: Archipelago
    nodes: dict[str, Node] = field(default_factory=dict)
    saved_at: float = field(default_factory=monotonic)


class Job:
    def __init__(self, plan: Plan, folder: ResultFolder, warn: Callable[[str], None]) -> None:
        """Writes the job into a folder that is new, or that holds it already."""
        self.plan = plan
        self.folder = folder
        self.failure: str | None = None
        self._warn = warn
        self.record = folder.read_job() if folder.holds_job else _new_record(plan)
        self.runs_to_do = [run for run in range(plan.config.runs) if not self._is_done(run)]
        if self.runs_to_do or not folder.holds_results or self.record.state != "finished":
            self.record = replace(self.record, state="running")
            self._warn_if_changed()
        # The record claims the folder, so it comes first.
        if not folder.holds_job or folder.read_job() != self.record:
            folder.write_job(self.record)
        if not folder.holds_config or self.record.state != "finished":
            folder.write_config(_stored_config(plan))

    def open_run(self, number: int) -> Run:
        config, budget = self.plan.config, self.plan.budget
        saved = load_checkpoint(self.folder.path, self.record.id, number, self._warn)
        if saved and saved.budget == budget:
            state = saved.state
        elif saved and any(island.state is not None for island in saved.state.islands):
            # Islands that ran ahead did so under the old shares.
            state = replace(saved.state, ahead=[[] for _ in saved.state.ahead])
        else:
            # So too for a library's optimiser, which has no state to extend.
            state = new_run(config.seed, number, config.islands.count, self.record.horizon)
        archipelago = Archipelago(state, config.islands, budget, config.seed, number)
        return Run(self, number, archipelago, {n.id: n for n in saved.nodes} if saved else {})

    def save_state(self, run: Run) -> None:
        state, nodes = run.archipelago.state, list(run.nodes.values())
        checkpoint = Checkpoint(self.record.id, run.number, self.plan.budget, state, nodes)
        save_checkpoint(self.folder.path, checkpoint)
        run.saved_at = monotonic()

    def save_progress(self, run: Run) -> None:
        self.save_state(run)
        self.folder.write_run(self._run_record(run))

    def conclude_run(self, run: Run) -> None:
        reason = cast(StopReason, run.archipelago.stop_reason)
        result = verified_result(self.plan.case, run.number, run.archipelago.ledger, reason)
        self.folder.write_run(replace(self._run_record(run), result=result))

    def conclude(self) -> None:
        """Gather the runs, and write out the best one's solution and the plots."""
        # Matplotlib takes a second to import, which is better spent beside the search.
        from hbmo_tracking.plots import draw_convergence, draw_islands, figure_saved_as

        case, config, path = self.plan.case, self.plan.config, self.folder.path
        best = self.folder.write_results(self.record, config.seed, config.runs)
        write_json(path / "solution.json", best.solution, indent=1)
        for table in case.tabulate(best.solution):
            write_csv(path / "solution" / f"{table.name}.csv", table.columns, table.rows)
        with figure_saved_as(path / "solution.png") as figure:
            case.draw(best.solution, figure)
        record = cast(RunRecord, self.folder.read_run(best.run))
        with figure_saved_as(path / "convergence.png") as figure:
            draw_convergence(figure, self.record, record, self.folder.read_runs(config.runs))
        if record.islands:
            with figure_saved_as(path / "islands.png") as figure:
                draw_islands(figure, self.record, record)
        self.mark("finished")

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

    def _warn_if_changed(self) -> None:
        then = self.record.versions
        changed = [f"{k} {then.get(k)} to {v}" for k, v in versions().items() if then.get(k) != v]
        if changed:
            self._warn(
                f"Versions have changed since this job began ({', '.join(changed)}). It goes on, "
                "but may not end as it would have."
            )

    def _run_record(self, run: Run) -> RunRecord:
        state = run.archipelago.state
        islands = [
            IslandRecord(name, island.ledger.evaluations, _points(curve))
            for name, island, curve in zip(
                cycle(self.plan.config.algorithm_names), state.islands, state.island_curves
            )
        ]
        return RunRecord(
            run=run.number,
            budget=asdict(self.plan.budget),
            evaluations=run.archipelago.ledger.evaluations,
            curve=_points(state.curve),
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


def _stored_config(plan: Plan) -> dict[str, Any]:
    config = describe(plan.config)
    if uri := plan.config.tracking.uri:
        config["tracking"]["uri"] = without_password(uri)
    return config


def _points(curve: Iterable[Improvement]) -> list[Point]:
    return [Point(spent, finite(value), finite(violation)) for spent, value, violation in curve]
