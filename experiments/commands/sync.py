"""`hbmo sync`."""

from argparse import Namespace
from contextlib import ExitStack, closing, suppress
from itertools import groupby
from pathlib import Path
from typing import Any

from hbmo_experiments.config.overrides import overridden, single_values
from hbmo_experiments.config.schema import SyncConfig, TrackingSettings
from hbmo_experiments.config.stored import stored_tree
from hbmo_experiments.config.typed import build
from hbmo_experiments.jobs.plan import checked_uri
from hbmo_experiments.jobs.session import wait_for_export
from hbmo_experiments.terminal.messages import complain, counted
from hbmo_experiments.terminal.summary import show_tracking
from hbmo_tracking.export.address import without_password
from hbmo_tracking.export.exporter import Exporter
from hbmo_tracking.folder import ResultFolder
from hbmo_tracking.study import StudyFolder
from hbmo_tracking.sweep import SweepFolder, UnwritableError, jobs_at, locked


def main(options: Namespace) -> int:
    values = single_values(options.overrides)
    root = options.folder.absolute()
    folders = _folders(root)
    with ExitStack() as stack:
        # Two exports of one job could each create its runs. No job runs in a read-only folder.
        with suppress(UnwritableError):
            stack.enter_context(locked(root))
        for tracking, group in groupby(folders, key=lambda folder: _tracking(folder, values)):
            if not _send(list(group), tracking):
                return 1
    return 0


def _folders(root: Path) -> list[ResultFolder]:
    study = StudyFolder(root)
    if study.holds_study:
        return [ResultFolder(root), *SweepFolder(study.verdict_path).jobs()]
    return jobs_at(root)


def _tracking(folder: ResultFolder, values: dict[str, Any]) -> TrackingSettings:
    stored = {"tracking": stored_tree(folder).get("tracking", {})}
    return build(SyncConfig, overridden(stored, values)).tracking


def _send(folders: list[ResultFolder], tracking: TrackingSettings) -> bool:
    with closing(Exporter(checked_uri(tracking), tracking.experiment)) as exporter:
        for folder in folders:
            for record in folder.read_runs(folder.read_config()["runs"]):
                exporter.send(folder.path, record.run)
            exporter.send(folder.path)
        if not wait_for_export(exporter):
            complain(
                f"MLflow at {without_password(exporter.uri)} did not get all of this: "
                f"{exporter.failure}. Try again when it is up, or give another tracking.uri."
            )
            return False
    jobs = sum(folder.holds_job for folder in folders)
    study = "the study, and " if jobs < len(folders) else ""
    print(f"MLflow holds all of {study}{counted(jobs, 'job')}.")
    show_tracking(tracking)
    return True
