"""From a planned study to an exit status: the waves, the verdict, and the files."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from time import time
from uuid import uuid4

from hbmo_experiments.config.inputs import with_inputs_saved
from hbmo_experiments.jobs.executor import Executor
from hbmo_experiments.jobs.folders import whole_jobs
from hbmo_experiments.jobs.job import Job
from hbmo_experiments.jobs.session import Session, SessionResult, state_after, warn_about
from hbmo_experiments.jobs.summary import report_trouble
from hbmo_experiments.machine import cpu_type, version_changes, versions
from hbmo_experiments.references import reference_of
from hbmo_experiments.reporter import Reporter
from hbmo_experiments.tuning.plan import StudyPlan
from hbmo_experiments.tuning.sampling import Wave, quiet_optuna
from hbmo_experiments.tuning.storage import StorageError, check_storage, storage_url, store_trials
from hbmo_experiments.tuning.summary import show_opening, show_trials, show_verdict
from hbmo_experiments.tuning.trials import TrialError, WaveRunner
from hbmo_experiments.tuning.verdict import JobPair, judge, tuned_file_text, verdict_jobs, winner_of
from hbmo_tracking.files import write_text
from hbmo_tracking.folder import DamagedFileError, ResultFolder
from hbmo_tracking.records import JobState
from hbmo_tracking.study import StudyFolder, StudyRecord, TrialRecord, Tuning
from hbmo_tracking.sweep import SweepFolder


@quiet_optuna()
def check_can_start(plan: StudyPlan) -> None:
    """Raises `InputError` for a database that is down, or a space with no usable parameters."""
    if plan.config.tune.storage:
        check_storage(plan.config.tune.storage, plan.config.tracking)
    Wave(plan.space, plan.config.seed, [], plan.config.tune).ask(1, plan.plans_with)


@quiet_optuna()
def run_study(
    folder: StudyFolder, plan: StudyPlan, executor: Executor, reporter: Reporter
) -> SessionResult:
    warn_about(plan.plans, reporter)
    root = folder.path
    config = with_inputs_saved(replace(plan.config, output=root), root)
    plans = [replace(each, config=with_inputs_saved(each.config, root)) for each in plan.plans]
    most_runs = max(config.tune.batch * config.tune.runs, 2 * config.runs) * len(plans)
    islands = most_runs * config.islands.count
    session = Session(root, config.tracking, islands, executor, reporter, reference_of)
    study = _StudyRunner(folder, replace(plan, config=config, plans=plans), session)
    with session.opened():
        session.is_unfinished = True
        try:
            status = study.run()
        except BaseException as cause:
            with suppress(OSError):
                study.mark(state_after(cause))
            if not isinstance(cause, TrialError):
                raise
            resume = ResultFolder(root).resume_command
            reporter.error(f"{cause}\nOnce that is mended, go on with: {resume}", cause.__cause__)
            status = 1
        session.is_unfinished = False
    return SessionResult(status, root, study.jobs)


class _StudyRunner:
    """A study in its folder: the waves of trials, and then the verdict."""

    def __init__(self, folder: StudyFolder, plan: StudyPlan, session: Session) -> None:
        """Writes the study into a folder that is new, or that holds it already."""
        self._folder = folder
        self._plan = plan
        self._session = session
        self._reporter = session.reporter
        self._url = storage_url(folder.path, plan.config.tune.storage)
        self._storage_fault: str | None = None
        is_held = folder.holds_study and ResultFolder(folder.path).holds_config
        self._record = folder.read_study() if is_held else _new_record(plan)
        self._trials: list[TrialRecord] = []
        for number in range(plan.config.tune.trials):
            if (trial := self._recorded(number)) and number == len(self._trials):
                self._trials.append(trial)
        self.jobs: list[Job] = []
        """The verdict's, once there is a winner."""
        self._has_work = (
            self._record.state != "finished"
            or len(self._trials) < plan.config.tune.trials
            or folder.read_config()["runs"] < plan.config.runs
        )
        if self._has_work:
            # The record claims the folder, so it comes first.
            folder.write_study(replace(self._record, state="running"))
            folder.write_config(plan.tree())

    def run(self) -> int:
        self._run_trials()
        winner = winner_of(self._trials)
        self._set_damaged_jobs_aside()
        pairs = verdict_jobs(self._plan, winner, self._folder.verdict_path, self._reporter.warn)
        jobs = self.jobs = list(dict.fromkeys(job for pair in pairs for job in pair))
        self._has_work |= any(job.record.state != "finished" for job in jobs)
        self._session.run_jobs(jobs)
        statuses = {job: report_trouble(self._reporter, job) for job in jobs}
        if 1 in statuses.values():
            self.mark("failed")
            return 1
        tuning = self._conclude(pairs)
        show_verdict(self._reporter, self._folder.path, self._record, tuning, self._url)
        if self._storage_fault:
            self._reporter.warn(
                f"{self._storage_fault}. The study's folder is whole; fill the database later "
                f"with: {ResultFolder(self._folder.path).resume_command}"
            )
        return max(statuses[pair.tuned] for pair in pairs)

    def mark(self, state: JobState) -> None:
        self._folder.write_study(replace(self._record, state=state))
        self._session.export(self._folder.path)

    def _conclude(self, pairs: Sequence[JobPair]) -> Tuning:
        """The verdict. One that is whole and up to date stays as it is."""
        tuning, path = None, self._folder.path / "tuned.yaml"
        with suppress(DamagedFileError):
            tuning = None if self._has_work else self._folder.read_tuning()
        is_new = tuning is None
        tuning = tuning or judge(self._plan, self._trials, pairs, self._folder.path)
        text = tuned_file_text(pairs[0].tuned.plan, self._plan, tuning.verdict)
        if is_new or not path.is_file() or text.encode().startswith(path.read_bytes()):
            write_text(path, text)
        if is_new:
            self._folder.write_tuning(tuning)
            self.mark("finished")
        else:
            self._session.export(self._folder.path)
        return tuning

    def _recorded(self, number: int) -> TrialRecord | None:
        try:
            return self._folder.read_trial(number)
        except DamagedFileError:
            self._reporter.warn(
                f"The record of trial {number} is damaged. That trial is run again."
            )
            # MLflow's export would end at it.
            self._folder.remove_trial(number)
            return None

    def _set_damaged_jobs_aside(self) -> None:
        """Makes room to run the verdict's damaged jobs again."""
        jobs = SweepFolder(self._folder.verdict_path).jobs()
        for folder in whole_jobs(job for job in jobs if job.holds_work)[1]:
            aside = folder.path.with_name(f".damaged-{uuid4().hex[:8]}")
            self._reporter.warn(f"{folder.path} is damaged. It is moved to {aside}, and run again.")
            folder.path.rename(aside)

    def _run_trials(self) -> None:
        tune, checkpoints = self._plan.config.tune, self._folder.path / "checkpoints"
        runner = WaveRunner(self._plan, self._record.id, checkpoints, self._session)
        if len(self._trials) < tune.trials:
            show_opening(self._reporter, self._record, tune.trials, tune.runs, len(self._trials))
            if changes := version_changes(self._record.versions):
                self._reporter.warn(changes)
            self._publish()
        while len(self._trials) < tune.trials:
            if held := self._recorded(len(self._trials)):
                self._trials.append(held)
                continue
            wave = runner.run(self._trials)
            for place, trial in enumerate(wave):
                if held := self._recorded(trial.number):
                    wave[place] = held
                else:
                    self._folder.write_trial(trial)
            self._trials += wave
            shutil.rmtree(checkpoints, ignore_errors=True)
            show_trials(self._reporter, wave, winner_of(self._trials))
            self._publish()
        self._store_trials()

    def _publish(self) -> None:
        self._session.export(self._folder.path)
        self._store_trials()

    def _store_trials(self) -> None:
        try:
            store_trials(self._url, self._record, self._plan.space, self._trials)
            self._storage_fault = None
        except StorageError as error:
            self._storage_fault = str(error)


def _new_record(plan: StudyPlan) -> StudyRecord:
    return StudyRecord(
        id=uuid4().hex,
        created_ms=int(time() * 1000),
        algorithm=plan.config.algorithm_name,
        problems=plan.problems,
        versions=versions(),
        cpu=cpu_type(),
    )
