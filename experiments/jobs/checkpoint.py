"""A run's state on disk: a zip of JSON and NumPy arrays, with no pickle, and the one before it."""

import json
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hbmo.archipelago import RunState
from hbmo.budget import Budget
from hbmo.epoch import EpochResult, Improvement, Island, Migration
from hbmo.evaluator import Ledger
from hbmo.front import Front
from hbmo_tracking.files import replacing
from hbmo_tracking.folder import DamagedFileError, check_format
from hbmo_tracking.records import FORMAT, Node

_ARRAY = "$array"


@dataclass(frozen=True)
class Checkpoint:
    """A run's saved state, with the job and the budget that it belongs to."""

    job_id: str
    run: int
    budget: Budget
    state: RunState
    nodes: list[Node]

    @property
    def can_be_extended(self) -> bool:
        """A library's optimiser has no state to go on from."""
        return any(island.state is not None for island in self.state.islands)


def save_checkpoint(folder: Path, checkpoint: Checkpoint) -> None:
    arrays: dict[str, Any] = {}

    def plain(value: Any) -> Any:
        if is_dataclass(value):
            return {field.name: getattr(value, field.name) for field in fields(value)}
        name = f"array{len(arrays)}"
        arrays[name] = value
        return {_ARRAY: name}

    text = json.dumps({"format": FORMAT, **plain(checkpoint)}, default=plain)
    latest, previous = _paths(folder, checkpoint.run)
    with replacing(latest, keep_old_as=previous) as file:
        np.savez(file, allow_pickle=False, json=np.frombuffer(text.encode(), np.uint8), **arrays)


def load_checkpoint(
    folder: Path, job_id: str, run: int, warn: Callable[[str], None]
) -> Checkpoint | None:
    """The latest that is whole."""
    damaged, checkpoint = [], None
    for path in _paths(folder, run):
        if path.exists() and checkpoint is None:
            try:
                checkpoint = _read(path, job_id, run)
            except DamagedFileError:
                damaged.append(path)
    if damaged:
        source = "the checkpoint before it" if checkpoint else "its seed"
        warn(f"The checkpoint {damaged[0]} is damaged. Run {run} falls back to {source}.")
    # Else the next save would keep a damaged one in place of the good one.
    for path in damaged:
        path.replace(path.with_suffix(".damaged"))
    return checkpoint


def discard_checkpoints(folder: Path, run: int) -> None:
    for path in reversed(_paths(folder, run)):
        path.unlink(missing_ok=True)


def _paths(folder: Path, run: int) -> tuple[Path, Path]:
    stem = folder / "checkpoints" / f"{run:04d}"
    return stem.with_suffix(".npz"), stem.with_suffix(".previous.npz")


def _read(path: Path, job_id: str, run: int) -> Checkpoint:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            if archive.zip.testzip() is not None:
                raise DamagedFileError(path)
            data = json.loads(
                archive["json"].tobytes(),
                object_hook=lambda node: archive[node[_ARRAY]] if _ARRAY in node else node,
            )
    # Zip files and NumPy's headers each have many ways to say that their bytes are wrong.
    except Exception:
        raise DamagedFileError(path) from None
    check_format(data.get("format"), path)
    if (data["job_id"], data["run"]) != (job_id, run):
        raise DamagedFileError(path)
    nodes = [Node(**node) for node in data["nodes"]]
    return Checkpoint(job_id, run, Budget(**data["budget"]), _run_state(data["state"]), nodes)


def _run_state(data: dict[str, Any]) -> RunState:
    return RunState(
        islands=[_island(island) for island in data["islands"]],
        ahead=[[_leg(leg) for leg in legs] for legs in data["ahead"]],
        island_curves=[_curve(curve) for curve in data["island_curves"]],
        rounds=data["rounds"],
        curve=_curve(data["curve"]),
        migrations=[Migration(*row) for row in data["migrations"]],
    )


def _leg(data: dict[str, Any]) -> EpochResult:
    migrations = [Migration(*row) for row in data["migrations"]]
    return EpochResult(_island(data["island"]), _curve(data["curve"]), migrations)


def _island(data: dict[str, Any]) -> Island:
    front = data["ledger"].pop("front", None)
    ledger = Ledger(**data["ledger"], front=front and Front(**front))
    return Island(data["rng_state"], ledger, data["state"], data["generation"])


def _curve(rows: list[list[Any]]) -> list[Improvement]:
    return [Improvement(*row) for row in rows]
