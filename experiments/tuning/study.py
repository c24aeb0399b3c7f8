"""From a planned study to an exit status: the waves, the verdict, and the files."""

import shlex
import shutil
from contextlib import suppress
from dataclasses import replace
from time import time
from uuid import uuid4

from hbmo_experiments.jobs.job import Job
from hbmo_experiments.jobs.session import Outcome, Session, open_session, state_after, warn_about
from hbmo_experiments.machine import cpu_type, version_changes, versions
from hbmo_experiments.terminal.messages import complain, warn
from hbmo_experiments.terminal.study import show_opening, show_trials, show_verdict
from hbmo_experiments.terminal.summary import report_trouble
from hbmo_experiments.tuning.plan import StudyPlan
from hbmo_experiments.tuning.sampling import Wave, quiet_optuna
from hbmo_experiments.tuning.storage import StorageError, check_storage, storage_url, store_trials
from hbmo_experiments.tuning.trials import TrialError, WaveRunner
from hbmo_experiments.tuning.verdict import judge, tuned_file_text, verdict_jobs, winner_of
from hbmo_tracking.files import write_text
from hbmo_tracking.records import JobState
from hbmo_tracking.study import StudyFolder, StudyRecord


@quiet_optuna()
def check_can_start(plan: StudyPlan) -> None:
    """Raises `InputError` for a database that is down, or a space with no usable parameters."""
    if plan.config.tune.storage:
        check_storage(plan.config.tune.storage)
    Wave(plan.space, plan.config.seed, []).ask(1, plan.plans_with)


@quiet_optuna()
def run_study(folder: StudyFolder, plan: StudyPlan) -> Outcome:
    warn_about(plan.plans)
    study, tune = _Study(folder, plan), plan.config.tune
    most_runs = max(tune.batch * tune.runs, 2 * plan.config.runs) * len(plan.plans)
    with open_session(folder.path, plan.config, most_runs * plan.config.islands.count) as session:
        session.is_unfinished = True
        try:
            status = study.run(session)
        except BaseException as cause:
            with suppress(OSError):
                study.mark(state_after(cause), session)
            if not isinstance(cause, TrialError):
                raise
            resume = f"hbmo resume {shlex.quote(str(folder.path))}"
            complain(f"{cause}\nOnce that is mended, go on with: {resume}", cause.__cause__)
            return Outcome(1, folder.path, [])
        session.is_unfinished = False
        session.finish_export()
    return Outcome(status, folder.path, study.jobs)


class _Study:
    def __init__(self, folder: StudyFolder, plan: StudyPlan) -> None:
        """Writes the study into a folder that is new, or that holds it already."""
        self._folder = folder
        self._plan = plan = replace(plan, config=replace(plan.config, output=folder.path))
        self._url = storage_url(folder.path, plan.config.tune.storage)
        self._storage_fault: str | None = None
        self._record = folder.read_study() if folder.holds_study else _new_record(plan)
        self._trials = folder.read_trials()
        self.jobs: list[Job] = []
        """The verdict's, once there is a winner."""
        # The record claims the folder, so it comes first.
        folder.write_study(replace(self._record, state="running"))
        folder.write_config(plan.tree())

    def run(self, session: Session) -> int:
        self._run_trials(session)
        winner = winner_of(self._trials)
        pairs = verdict_jobs(self._plan, winner, self._folder.verdict_path)
        jobs = self.jobs = list(dict.fromkeys(job for pair in pairs for job in pair))
        session.run_jobs(jobs)
        session.workshop.close()
        statuses = {job: report_trouble(job) for job in jobs}
        if 1 in statuses.values():
            self.mark("failed", session)
            return 1
        tuning = judge(self._plan, self._trials, pairs, self._folder.path)
        text = tuned_file_text(pairs[0].tuned.plan, self._plan, tuning.verdict)
        write_text(self._folder.path / "tuned.yaml", text)
        self._folder.write_tuning(tuning)
        self.mark("finished", session)
        show_verdict(self._folder.path, self._record, tuning, self._url)
        if self._storage_fault:
            warn(
                f"{self._storage_fault}. The study's folder is whole; fill the database later "
                f"with: hbmo resume {shlex.quote(str(self._folder.path))}"
            )
        return max(statuses[pair.tuned] for pair in pairs)

    def mark(self, state: JobState, session: Session) -> None:
        self._folder.write_study(replace(self._record, state=state))
        session.export(self._folder.path)

    def _run_trials(self, session: Session) -> None:
        tune, checkpoints = self._plan.config.tune, self._folder.path / "checkpoints"
        runner = WaveRunner(self._plan, self._record.id, checkpoints, session.workshop)
        if len(self._trials) < tune.trials:
            show_opening(self._record, tune.trials, tune.runs, len(self._trials))
            if changes := version_changes(self._record.versions):
                warn(changes)
        self._publish(session)
        while len(self._trials) < tune.trials:
            wave = runner.run(self._trials)
            for trial in wave:
                self._folder.write_trial(trial)
            self._trials += wave
            shutil.rmtree(checkpoints, ignore_errors=True)
            show_trials(wave, winner_of(self._trials))
            self._publish(session)

    def _publish(self, session: Session) -> None:
        session.export(self._folder.path)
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
