"""A sweep's folder, which holds a result folder for each job, and the lock on either kind."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from hbmo_tracking.folder import (
    DamagedFileError,
    FolderError,
    ResultFolder,
    read_record,
    write_record,
)
from hbmo_tracking.study import StudyFolder


class UnwritableError(FolderError):
    pass


@dataclass(frozen=True)
class _SweepRecord:
    jobs: list[str]


@dataclass(frozen=True)
class SweepFolder:
    path: Path

    @property
    def holds_sweep(self) -> bool:
        return self._record_path.is_file()

    def jobs(self) -> list[ResultFolder]:
        """The jobs that have begun, whole or not."""
        return [folder for folder in self.listed() if folder.holds_job or folder.holds_work]

    def listed(self) -> list[ResultFolder]:
        return [ResultFolder(self.path / Path(name).name) for name in self._names()]

    def add_jobs(self, folders: Sequence[ResultFolder]) -> None:
        """Lists these jobs too, and mends a damaged record."""
        record = _SweepRecord(
            list(dict.fromkeys([*self._names(), *(f.path.name for f in folders)]))
        )
        with suppress(DamagedFileError):
            if read_record(self._record_path, _SweepRecord) == record:
                return
        write_record(self._record_path, record, indent=1)

    def _names(self) -> list[str]:
        try:
            return read_record(self._record_path, _SweepRecord).jobs if self.holds_sweep else []
        except DamagedFileError:
            # The record says no more than the sub-folders do, apart from their order.
            within = map(ResultFolder, self.path.glob("[!.]*/"))
            return sorted(f.path.name for f in within if f.holds_job or f.holds_work)

    @property
    def _record_path(self) -> Path:
        return self.path / "sweep.json"


def sweep_name(job: Path) -> str | None:
    """Of the folder that holds this job with others: a sweep's, or a study's for its verdict."""
    if not SweepFolder(job.parent).holds_sweep:
        return None
    study = StudyFolder(job.parent.parent)
    return (study.path if study.holds_study else job.parent).name


def jobs_at(path: Path) -> list[ResultFolder]:
    """The one job of a result folder, or all of a sweep's."""
    folder = ResultFolder(path)
    if folder.holds_job or (folder.holds_config and (path / "runs").is_dir()):
        return [folder]
    if jobs := SweepFolder(path).jobs():
        return jobs
    if not path.is_dir():
        raise FolderError(f"There is no folder {path}. Give one that `hbmo run` made.")
    within = sorted(found.parent.name for found in path.glob("*/job.json"))
    cure = f"Did you mean {path / within[-1]}?" if within else "Give one that `hbmo run` made."
    raise FolderError(f"{path} holds no job. {cure}")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The system drops the lock when its holder dies. A sweep's or study's jobs share its lock."""
    real = path.resolve()
    root = real.parent if SweepFolder(real.parent).holds_sweep else real
    if (study := StudyFolder(root.parent)).holds_study and study.verdict_path == root:
        root = study.path
    lock = FileLock(root / ".lock", timeout=0)
    try:
        # To the lock, a file that cannot be made looks like one that is held.
        (root / ".lock").touch()
        lock.acquire()
    except Timeout:
        raise FolderError(
            f"Another hbmo is already running in {root}, and holds its lock. "
            "Wait for it or stop it, or give another output=DIR."
        ) from None
    except OSError as error:
        raise UnwritableError(
            f"Cannot write in {root}: {error.strerror}. Give another output=DIR."
        ) from None
    try:
        yield
    finally:
        lock.release()
