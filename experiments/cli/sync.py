"""`hbmo sync`: sending result folders to MLflow."""

from argparse import Namespace
from collections import defaultdict, deque
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from hbmo_experiments.config.overrides import merged, single_values
from hbmo_experiments.config.schema import SyncConfig, TrackingSettings
from hbmo_experiments.config.stored import stored_tree, with_whole_addresses
from hbmo_experiments.config.typed import build
from hbmo_experiments.jobs.plan import checked_uri
from hbmo_experiments.jobs.session import wait_for_export
from hbmo_experiments.jobs.summary import show_tracking
from hbmo_experiments.references import reference_value
from hbmo_experiments.reporter import Reporter, counted
from hbmo_problems.errors import InputError
from hbmo_tracking.export.address import public_address
from hbmo_tracking.export.exporter import ExpectedJob, Exporter
from hbmo_tracking.folder import FolderError, ResultFolder
from hbmo_tracking.study import StudyFolder
from hbmo_tracking.sweep import SweepFolder, UnwritableError, jobs_at, locked


def main(options: Namespace, reporter: Reporter) -> int:
    values = single_values(options.overrides)
    root = options.folder.absolute()
    folders = _folders(root)
    with ExitStack() as stack:
        # Two exports of one job could each create its runs. No job runs in a read-only folder.
        with suppress(UnwritableError):
            stack.enter_context(locked(root))
        stores, damage = defaultdict[TrackingSettings, list[ResultFolder]](list), []
        for folder in folders:
            try:
                _check_whole(folder)
                stores[_tracking(folder, values)].append(folder)
            except FolderError as error:
                damage.append(str(error))
        if not stores:
            raise InputError(*damage)
        sent = [_send(reporter, group, tracking) for tracking, group in stores.items()]
    for fault in damage:
        reporter.error(f"Not sent: {fault}")
    return 0 if all(sent) and not damage else 1


def _folders(root: Path) -> list[ResultFolder]:
    study = StudyFolder(root)
    if study.holds_study:
        return [ResultFolder(root), *SweepFolder(study.verdict_path).jobs()]
    return jobs_at(root)


def _check_whole(folder: ResultFolder) -> None:
    """Raises `FolderError`. The export would end at a damaged file."""
    if (study := StudyFolder(folder.path)).holds_study:
        study.read_tuning()
        study.read_trials()
    else:
        folder.read_job()
        deque(folder.read_runs(stored_tree(folder)["runs"]), maxlen=0)


def _tracking(folder: ResultFolder, values: dict[str, Any]) -> TrackingSettings:
    # The rest of the job is there for interpolations to refer to.
    stored = {key: value for key, value in stored_tree(folder).items() if key != "tune"}
    tree = with_whole_addresses(merged(stored, {"tracking.enabled": True}), values)
    given = {"tracking", *(key.partition(".")[0] for key in values)}
    tracking = build(SyncConfig, {key: tree[key] for key in given}).tracking
    if not tracking.enabled:
        raise InputError("With tracking.enabled=false there is nothing to send. Leave it out.")
    return tracking


def _expected(folder: ResultFolder) -> ExpectedJob:
    reference = reference_value(folder.read_job().problem, folder.read_config()["problem"])
    return ExpectedJob(str(folder.path), False, reference)


def _send(reporter: Reporter, folders: list[ResultFolder], tracking: TrackingSettings) -> bool:
    with closing(Exporter(checked_uri(tracking), tracking.experiment)) as exporter:
        exporter.expect(_expected(folder) for folder in folders if folder.holds_job)
        for folder in folders:
            for record in folder.read_runs(folder.read_config()["runs"]):
                exporter.send(folder.path, record.run)
            exporter.send(folder.path)
        exporter.finish()
        if not wait_for_export(exporter, reporter):
            reporter.error(
                f"MLflow at {public_address(exporter.uri)} did not get all of this: "
                f"{exporter.failure}. Try again when it is up, or give another tracking.uri."
            )
            return False
    jobs = sum(folder.holds_job for folder in folders)
    study = "the study, and " if jobs < len(folders) else ""
    print(f"MLflow holds all of {study}{counted(jobs, 'job')}.")
    show_tracking(reporter, tracking)
    return True
