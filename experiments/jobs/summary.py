"""The closing summary, and the exit status that goes with it."""

import traceback
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import median

from hbmo.user_code import CodeError
from hbmo_experiments.cluster.errors import CodeFaultError, TaskError
from hbmo_experiments.config.schema import TrackingSettings
from hbmo_experiments.jobs.job import Job
from hbmo_experiments.jobs.result_files import table_column
from hbmo_experiments.jobs.tasks import TRADEOFF_PLOT, TRADEOFF_POINTS, TRADEOFF_TABLE
from hbmo_experiments.jobs.verification import disagreement
from hbmo_experiments.reporter import Cell, Reporter, counted, number_text
from hbmo_problems.errors import InputError
from hbmo_problems.listing import listed
from hbmo_problems.own.settings import OwnProblem
from hbmo_tracking.export.address import is_incomplete, public_address, resolve_uri
from hbmo_tracking.files import shell_word
from hbmo_tracking.folder import FolderError
from hbmo_tracking.records import RunResult

_MOST_ROWS = 30
_COLUMNS = ("best", "median", "worst", "feasible", "verified", "evaluations", "seconds")


@dataclass
class _Tally:
    """The counts and figures of one job's runs."""

    best: RunResult | None = None
    objectives: list[float] = field(default_factory=list)
    evaluations: list[int] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    verified: int = 0
    unchecked: int = 0
    nan_rows: int = 0
    migrations: int = 0
    stops: Counter[str] = field(default_factory=Counter)
    cpus: set[str] = field(default_factory=set)
    disagreements: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    """Of the best answer."""
    sign: int = 1
    """-1 shows the hypervolume itself."""

    def cells(self) -> list[Cell]:
        runs, objectives = len(self.seconds), self.objectives
        if not runs:
            return [None, None, None, "FAILED", None, None, None]
        mark = ", CAUTION" if self.cautions else ""
        return [
            *(
                number_text(self.sign * statistic(objectives) + 0.0) if objectives else "none"
                for statistic in (min, median, max)
            ),
            f"{len(objectives)} of {runs}",
            "no verifier" if self.unchecked else f"{self.verified} of {runs}{mark}",
            f"{median(self.evaluations):,.0f}",
            round(median(self.seconds), 2),
        ]


def show_results(reporter: Reporter, root: Path, jobs: Sequence[Job]) -> int:
    tallies = [_Tally() if job.failure else _tally(job) for job in jobs]
    if len(jobs) > 1 or jobs[0].folder.path != root:
        rows = [
            [job.folder.path.name, job.record.shown_label, *tally.cells()]
            for job, tally in zip(jobs, tallies, strict=True)
        ]
        title = "Sweep (evaluations and seconds are a median run's)"
        reporter.table(title, ("job", "objective", *_COLUMNS), rows)
    elif tallies[0].best:
        _show_job(reporter, jobs[0], tallies[0], tallies[0].best)
    reporter.line()
    reporter.line(f"Results: {root}")
    for solved in sorted(root.glob("solved*")):
        reporter.line(f"Your input, with the best answer in it: {solved}")
    if len(cpus := sorted({cpu for tally in tallies for cpu in tally.cpus})) > 1:
        reporter.warn(
            f"These runs may not repeat to the last digit, on mixed CPU types: {'; '.join(cpus)}."
        )
    return worst_status(map(partial(_report_trouble, reporter), jobs, tallies))


def worst_status(statuses: Iterable[int]) -> int:
    """The exit status of several jobs. A failure outranks an infeasible answer."""
    return max(statuses, key=lambda status: (status == 1, status))


def report_trouble(reporter: Reporter, job: Job) -> int:
    """Says what went wrong in a job, if anything, and returns its exit status."""
    return _report_trouble(reporter, job, _Tally() if job.failure else _tally(job))


def failure_text(error: BaseException) -> str:
    if isinstance(error, CodeError | TaskError | FolderError | InputError):
        return str(error)
    if isinstance(error, OSError) and error.filename and error.errno:
        return f"Cannot write {error.filename}: {error.strerror}. What was saved before is whole."
    return "".join(traceback.format_exception(error)).strip()


def show_tracking(reporter: Reporter, tracking: TrackingSettings) -> None:
    uri = public_address(resolve_uri(tracking.uri))
    line = f"MLflow: experiment {tracking.experiment} in {uri}"
    if not uri.startswith("http"):
        line += ". Open it with: hbmo ui"
        given = "tracking.uri=ADDRESS" if is_incomplete(uri) else f"tracking.uri={uri}"
        line += f" {shell_word(given)}" if tracking.uri else ""
    reporter.line(line)


def _tally(job: Job) -> _Tally:
    tally, is_users = _Tally(), isinstance(job.plan.config.problem, OwnProblem)
    tally.sign = job.record.sign
    for record in job.folder.read_runs(job.plan.config.runs):
        if (result := record.result) is None:
            continue
        if tally.best is None or result.merit < tally.best.merit:
            tally.best = result
        if result.verified is False:
            tally.disagreements.append(disagreement(result, is_users=is_users))
        if result.feasible and result.objective is not None and result.verified is not False:
            tally.objectives.append(result.objective)
        tally.evaluations.append(result.evaluations)
        tally.seconds.append(result.seconds)
        tally.verified += bool(result.verified)
        tally.unchecked += result.verified is None
        tally.nan_rows += result.nan_rows
        tally.migrations += len(record.migrations)
        tally.stops[result.stopped_by] += 1
        tally.cpus |= {node.cpu for node in record.nodes}
    if tally.best:
        tally.cautions = [*job.folder.unsafe_steps(), *tally.best.details.get("cautions", ())]
    refuted = table_column(job.folder.path / TRADEOFF_TABLE, "verified").count("no")
    if refuted and not job.record.tradeoffs:
        tally.disagreements.append(
            f"The independent solver disagrees with {counted(refuted, 'row')} of {TRADEOFF_TABLE}. "
            "Do not use those whose verified is no, and please report the input as hbmo's fault."
        )
    return tally


def _show_job(reporter: Reporter, job: Job, tally: _Tally, best: RunResult) -> None:
    reporter.table(f"{job.record.title}: {job.record.shown_label}", _COLUMNS, [tally.cells()])
    stops = ", ".join(
        f"{count} on {'' if reason == 'convergence' else 'budget.'}{reason}"
        for reason, count in tally.stops.items()
    )
    reporter.line(f"Evaluations and seconds are a median run's. Runs stopped: {stops}.")
    if (target := job.plan.budget.target) is not None and "target" not in tally.stops:
        reporter.line(f"No run reached the target, {target:g}.")
    if (islands := job.plan.config.islands.count) > 1:
        reporter.line(f"The {islands} islands took in {counted(tally.migrations, 'migrant')}.")
    reporter.line()
    cautions = tally.cautions
    if best.feasible:
        checked = "verified by the independent solver" if best.verified else "NOT verified"
        if best.verified is None:
            checked = "unverified, since the problem has no verify method"
        ending = f", BUT with {counted(len(cautions), 'caution')}:" if cautions else "."
        reporter.line(f"The best answer is run {best.run}'s. It is feasible, and {checked}{ending}")
    else:
        agreed = ", as the independent solver confirms" if best.verified else ""
        reporter.line(f"INFEASIBLE{agreed}.", "bold red")
        reporter.line(f"The least violating answer is run {best.run}'s:")
        for violation in best.violations[:_MOST_ROWS]:
            reporter.line(f"  {violation}")
        _show_cut(reporter, len(best.violations), "result.json")
    for caution in cautions[:_MOST_ROWS]:
        reporter.line(f"CAUTION: {caution}", "bold yellow")
    _show_cut(reporter, len(cautions), "result.json")
    for table in job.plan.case.tabulate(best.solution) if job.summary is None else job.summary:
        if table.in_summary and table.rows and best.objective is not None:
            reporter.table(table.title, table.columns, table.rows[:_MOST_ROWS])
            _show_cut(reporter, len(table.rows), f"solution/{table.name}.csv")
    if best.tradeoffs:
        _show_front(reporter, job, best)
    elif verdicts := table_column(job.folder.path / TRADEOFF_TABLE, "verified"):
        plot = f" and {TRADEOFF_PLOT}" if job.plan.config.plots else ""
        reporter.line()
        reporter.line(
            f"Trade-offs: {counted(len(verdicts), 'non-dominated configuration')}, "
            f"{verdicts.count('yes'):,} of them verified, in {TRADEOFF_TABLE}{plot}."
        )
    if "better" in table_column(job.folder.path / TRADEOFF_TABLE, "max_min"):
        reporter.line(
            "The row whose max_min is better dominates the best answer. Consider it instead."
        )


def _show_front(reporter: Reporter, job: Job, best: RunResult) -> None:
    record, points = job.record, best.tradeoffs
    columns = zip(*best.front_values, strict=True)
    figures = zip(best.details["objectives"].values(), columns, record.reference_point, strict=True)
    rows: list[list[Cell]] = [
        [label, *map(number_text, (answer, min(values), max(values), reference))]
        for label, (answer, values, reference) in zip(
            record.tradeoffs.values(), figures, strict=True
        )
    ]
    title = f"The answer is the best compromise, of satisfaction {best.details['satisfaction']:.4f}"
    reporter.table(title, ("objective", "answer", "front's best", "worst", "reference point"), rows)
    verified = sum(bool(point.verified) for point in points)
    checked = "" if best.verified is None else f", {verified} of them verified,"
    files = [TRADEOFF_TABLE, TRADEOFF_POINTS, *[TRADEOFF_PLOT] * job.plan.config.plots]
    reporter.line(
        f"Trade-offs: {counted(len(points), 'non-dominated point')}{checked} in {', '.join(files)}."
    )


def _show_cut(reporter: Reporter, rows: int, file: str) -> None:
    if rows > _MOST_ROWS:
        reporter.line(f"  ... and {rows - _MOST_ROWS} more in {file}")


def _report_trouble(reporter: Reporter, job: Job, tally: _Tally) -> int:
    name = f"{job.record.title}, in {job.folder.path},"
    if job.failure:
        reason = failure_text(job.failure)
        cure = f"Once that is mended, go on with: {job.folder.resume_command}"
        if isinstance(job.failure, CodeError | CodeFaultError):
            cure = "Changed code makes a new job, so once it is mended, run it with a new output."
        reporter.error(f"{name} failed:\n{reason}\n{cure}", job.failure)
        return 1
    if tally.nan_rows:
        reporter.warn(
            f"{name} gave NaN for {tally.nan_rows} candidates, which count as infeasible."
        )
    if cautions := tally.cautions:
        # Last, where no table pushes it off the screen. A sweep or a script shows no verdict.
        reporter.warn(
            "\n  ".join([f"{name} has a best answer that needs care:", *cautions[:_MOST_ROWS]])
        )
    if tally.disagreements:
        reporter.error("\n".join([f"{name} has a fault:", *tally.disagreements[:_MOST_ROWS]]))
        return 1
    if not tally.objectives:
        files = (f"solution/{table}.csv" for table in ("causes", "cure"))
        found = " and ".join(file for file in files if (job.folder.path / file).exists())
        advice = (
            f"{name} has no feasible answer. The least violating one is saved, labelled infeasible."
            + (f" See {found}" if found else " Check the limits that it breaks")
            + (
                "."
                if set(tally.stops) == {"convergence"}
                else ", or give a larger budget.evaluations."
            )
        )
        broken = tally.best.violations if tally.best else []
        reporter.warn("\n  ".join([advice, listed(broken, 3)] if broken else [advice]))
        return 3
    return 0
