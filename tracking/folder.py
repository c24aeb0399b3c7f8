"""A job's result folder: where each file is, and how it is read and written."""

import csv
import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import TypeAdapter

from hbmo_tracking.export.address import without_stored_secrets
from hbmo_tracking.files import json_text, replacing, shell_word, write_csv, write_json, write_text
from hbmo_tracking.migration import migrated
from hbmo_tracking.records import FORMAT, CurvePoint, JobRecord, RunRecord, RunResult

Record = TypeVar("Record")

_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)
# PyYAML's own parser would take most of the time of a report over many small jobs.
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)

FILE_NAMES = (
    "changed",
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
    "tradeoffs.json",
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


def read_record(path: Path, kind: type[Record], cure: str = "") -> Record:
    try:
        data = json.loads(path.read_bytes())
        check_format(data.get("format"), path)
        return _adapter(kind).validate_python(data)
    except OSError as error:
        fault = f"{path} cannot be read: {error.strerror}."
    except (ValueError, AttributeError, RecursionError, DamagedFileError):
        fault = f"{path} is damaged: it is not as hbmo wrote it."
    raise DamagedFileError(f"{fault} {cure}".strip())


def write_record(path: Path, record: Any, indent: int | None = None) -> None:
    write_json(path, {"format": FORMAT, **_adapter(type(record)).dump_python(record)}, indent)


@dataclass(frozen=True)
class ResultFolder:
    """One job's folder."""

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

    @property
    def holds_work(self) -> bool:
        """Whether a job or a study has saved any of its search here."""
        names = ("checkpoints", "result.json", "runs", "trials")
        return any((self.path / name).exists() for name in names)

    @property
    def cure(self) -> str:
        """What to do about a damaged file that nothing else in the folder can give back."""
        return (
            f"Restore it from a copy, or move the folder {self.path} away and repeat the command "
            "that made it."
        )

    @property
    def resume_command(self) -> str:
        return f"hbmo resume {shell_word(self.path)}"

    def read_job(self) -> JobRecord:
        return read_record(self.path / "job.json", JobRecord, self.cure)

    def write_job(self, job: JobRecord) -> None:
        write_record(self.path / "job.json", job, indent=1)

    def read_config(self) -> dict[str, Any]:
        """The config in today's format, with no password even where the file holds one."""
        path = self.path / "config.yaml"
        try:
            config = yaml.load(path.read_bytes(), _LOADER)
        except (OSError, ValueError, yaml.YAMLError):
            config = None
        if not isinstance(config, dict):
            raise DamagedFileError(f"{path} is missing or damaged. {self.cure}")
        # Format 1 did not state its number here.
        stored_format = config.pop("format", 1)
        check_format(stored_format, path)
        return migrated(without_stored_secrets(config), stored_format, self.path)

    def write_config(self, config: dict[str, Any]) -> None:
        write_text(self.path / "config.yaml", config_text(config))

    def read_run(self, run: int) -> RunRecord | None:
        path = self._run_path(run)
        if not path.exists():
            return None
        return read_record(path, RunRecord, f"`{self.resume_command}` makes it again.")

    def read_runs(self, count: int) -> Iterator[RunRecord]:
        """The records one at a time, so that memory does not grow with their number."""
        return filter(None, map(self.read_run, range(count)))

    def whole_runs(self) -> Iterator[RunRecord]:
        """The records that can be read, whatever has become of the other files."""
        for path in sorted(self.path.glob("runs/*.json"), key=lambda p: (len(p.name), p.name)):
            with suppress(DamagedFileError):
                yield read_record(path, RunRecord)

    def write_run(self, record: RunRecord) -> None:
        write_record(self._run_path(record.run), record)

    def best_run(self, runs: int) -> tuple[RunRecord, RunResult]:
        finished = ((record, record.result) for record in self.read_runs(runs) if record.result)
        return min(finished, key=lambda pair: pair[1].merit)

    def unsafe_steps(self) -> list[str]:
        """The caution for the switching steps that the best answer's table marks, if there are any.

        A verdict's own cautions may come from a quicker solver, which can have missed these.
        """
        name = "solution/switching.csv"
        try:
            with (self.path / name).open(encoding="utf-8", errors="replace", newline="") as file:
                remarks = [row.get("remark") or "" for row in csv.DictReader(file)]
        except (OSError, csv.Error):
            return []
        steps = ", ".join(str(at + 1) for at, text in enumerate(remarks) if "NOT SAFE" in text)
        caution = f"The independent solver finds switching step {steps} NOT SAFE. See {name}."
        return [caution] if steps else []

    def salvaged_runs(self) -> dict[int, RunRecord]:
        """What `result.json` and `convergence.csv` still hold of the runs. They have no budget."""
        curves = defaultdict[int, list[CurvePoint]](list)
        with suppress(OSError, ValueError, TypeError, csv.Error):
            lines = (self.path / "convergence.csv").read_text(encoding="utf-8").splitlines()
            for run, spent, *values in csv.reader(lines[1:]):
                curves[int(run)].append(
                    CurvePoint(int(spent), *(float(v) if v else None for v in values))
                )
        try:
            entries = json.loads((self.path / "result.json").read_bytes())["runs"]
            results: list[RunResult] = _adapter(list[RunResult]).validate_python(entries)
        except (OSError, ValueError, KeyError, TypeError):
            return {}
        records = {}
        for result in results:
            end = CurvePoint(result.evaluations, result.objective, result.violation)
            curve = curves[result.run] if curves[result.run][-1:] == [end] else [end]
            records[result.run] = RunRecord(result.run, {}, end.evaluations, curve, result=result)
        return records

    def write_convergence(self, runs: int, path: Path) -> None:
        write_csv(
            path,
            ("run", "evaluations", "objective", "violation"),
            ((record.run, *p) for record in self.read_runs(runs) for p in record.whole_curve),
        )

    def write_result(self, job: JobRecord, seed: int, runs: int, best: int, path: Path) -> None:
        """Gathers the finished runs, as `result.json` holds them."""
        nodes = {node.id: node for record in self.read_runs(runs) for node in record.nodes}
        head = {
            "format": FORMAT,
            "problem": job.problem,
            "algorithm": job.algorithm,
            "seed": seed,
            "best_run": best,
            "objective_label": job.objective_label,
            "input_name": job.input_name,
            "input_hash": job.input_hash,
            "versions": job.versions,
            "cpu": ", ".join(sorted({node.cpu for node in nodes.values()})) or job.cpu,
            "nodes": [asdict(node) for node in nodes.values()],
        }
        with replacing(path) as file:
            lines = "".join(f' "{key}": {json_text(value)},\n' for key, value in head.items())
            file.write(f'{{\n{lines} "runs": ['.encode(errors="backslashreplace"))
            for place, result in enumerate(self._results(runs)):
                file.write(f"{',' if place else ''}\n  {json_text(asdict(result))}".encode())
            file.write(b"\n ]\n}\n")

    def _results(self, runs: int) -> Iterator[RunResult]:
        return (record.result for record in self.read_runs(runs) if record.result)

    def _run_path(self, run: int) -> Path:
        return self.path / "runs" / f"{run:04d}.json"


def config_text(config: dict[str, Any]) -> str:
    """The text of `config.yaml`."""
    return yaml_text({"format": FORMAT, **without_stored_secrets(config)})


def yaml_text(config: dict[str, Any]) -> str:
    return yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
