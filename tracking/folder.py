"""A job's result folder: where each file is, and how it is read and written."""

import json
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import TypeAdapter

from hbmo_tracking.files import json_text, replacing, write_csv, write_json, write_text
from hbmo_tracking.migration import migrated
from hbmo_tracking.records import FORMAT, JobRecord, RunRecord, RunResult

Record = TypeVar("Record")

_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)
# PyYAML's own parser would take most of the time of a report over many small jobs.
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)

FILE_NAMES = (
    "checkpoints",
    "config.yaml",
    "convergence.csv",
    "convergence.png",
    "islands.png",
    "job.json",
    "result.json",
    "runs",
    "solution",
    "solution.json",
    "solution.png",
    "solved",
    *(f"solved.{suffix}" for suffix in ("dss", "json", "m", "mat", "xlsm", "xlsx")),
    "tradeoffs.csv",
    "tradeoffs.png",
)


class FolderError(Exception):
    """A result folder cannot be used as asked. The message says why, and what to do."""


class DamagedFileError(FolderError):
    pass


def check_format(found: object, path: Path) -> None:
    if not isinstance(found, int):
        raise DamagedFileError(f"{path} is damaged: it states no format.")
    if found > FORMAT:
        raise FolderError(
            f"{path} has format {found}, and this hbmo reads up to {FORMAT}. Upgrade hbmo."
        )


def read_record(path: Path, kind: type[Record]) -> Record:
    try:
        data = json.loads(path.read_bytes())
        check_format(data.get("format"), path)
        return _adapter(kind).validate_python(data)
    except OSError as error:
        raise DamagedFileError(f"{path} cannot be read: {error.strerror}.") from None
    except (ValueError, AttributeError):
        raise DamagedFileError(f"{path} is damaged: it is not as hbmo wrote it.") from None


def write_record(path: Path, record: Any, indent: int | None = None) -> None:
    write_json(path, {"format": FORMAT, **_adapter(type(record)).dump_python(record)}, indent)


@dataclass(frozen=True)
class ResultFolder:
    path: Path

    @property
    def holds_job(self) -> bool:
        return (self.path / "job.json").is_file()

    @property
    def holds_config(self) -> bool:
        return (self.path / "config.yaml").is_file()

    @property
    def holds_results(self) -> bool:
        return all((self.path / name).is_file() for name in ("result.json", "convergence.csv"))

    def read_job(self) -> JobRecord:
        return read_record(self.path / "job.json", JobRecord)

    def write_job(self, job: JobRecord) -> None:
        write_record(self.path / "job.json", job, indent=1)

    def read_config(self) -> dict[str, Any]:
        path = self.path / "config.yaml"
        try:
            config = yaml.load(path.read_bytes(), _LOADER)
        except (OSError, yaml.YAMLError):
            config = None
        if not isinstance(config, dict):
            raise DamagedFileError(f"{path} is missing or damaged. Restore it from a copy.")
        # Format 1 did not state its number here.
        stored_format = config.pop("format", 1)
        check_format(stored_format, path)
        return migrated(config, stored_format)

    def write_config(self, config: dict[str, Any]) -> None:
        write_text(self.path / "config.yaml", yaml_text({"format": FORMAT, **config}))

    def read_run(self, run: int) -> RunRecord | None:
        path = self._run_path(run)
        return read_record(path, RunRecord) if path.exists() else None

    def read_runs(self, count: int) -> Iterator[RunRecord]:
        """One at a time, so that memory does not grow with their number."""
        return filter(None, map(self.read_run, range(count)))

    def write_run(self, record: RunRecord) -> None:
        write_record(self._run_path(record.run), record)

    def write_results(self, job: JobRecord, seed: int, runs: int) -> RunResult:
        """Gather the finished runs into `convergence.csv` and `result.json`. Returns the best."""
        write_csv(
            self.path / "convergence.csv",
            ("run", "evaluations", "objective", "violation"),
            ((record.run, *p) for record in self.read_runs(runs) for p in record.whole_curve),
        )
        best = min(self._results(runs), key=lambda result: result.merit)
        nodes = {node.id: node for record in self.read_runs(runs) for node in record.nodes}
        head = {
            "format": FORMAT,
            "problem": job.problem,
            "algorithm": job.algorithm,
            "seed": seed,
            "best_run": best.run,
            "objective_label": job.objective_label,
            "input_name": job.input_name,
            "input_hash": job.input_hash,
            "versions": job.versions,
            "cpu": ", ".join(sorted({node.cpu for node in nodes.values()})) or job.cpu,
            "nodes": [asdict(node) for node in nodes.values()],
        }
        with replacing(self.path / "result.json") as file:
            lines = "".join(f' "{key}": {json_text(value)},\n' for key, value in head.items())
            file.write(f'{{\n{lines} "runs": ['.encode(errors="backslashreplace"))
            for place, result in enumerate(self._results(runs)):
                file.write(f"{',' if place else ''}\n  {json_text(asdict(result))}".encode())
            file.write(b"\n ]\n}\n")
        return best

    def _results(self, runs: int) -> Iterator[RunResult]:
        return (record.result for record in self.read_runs(runs) if record.result)

    def _run_path(self, run: int) -> Path:
        return self.path / "runs" / f"{run:04d}.json"


def yaml_text(config: dict[str, Any]) -> str:
    return yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
