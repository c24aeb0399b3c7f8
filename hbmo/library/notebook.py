"""All that an ask-and-tell search knows, and its file: NumPy arrays and JSON, with no pickle."""

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.epoch import Island
from hbmo.evaluator import Ledger
from hbmo.space import Space, Variable

_FORMAT = 1
_ARRAY = "__array__"


@dataclass
class Notebook:
    """The whole state of an ask-and-tell search."""

    space: Space
    maxfev: int | None
    founders: FloatArray
    island: Island
    """As the generation in progress began."""
    batches: list[FloatArray] = field(default_factory=list)
    """One for each tell. A row is a point, its objective and its constraint values."""
    asked: FloatArray | None = None
    """The points that wait for their values."""


def write_notebook(notes: Notebook, path: str | os.PathLike[str]) -> None:
    arrays: dict[str, Any] = {}

    def stored(array: Any) -> dict[str, str]:
        arrays[name := f"array{len(arrays)}"] = array
        return {_ARRAY: name}

    space = notes.space
    columns = (space.lower, space.upper, space.step, space.ordered)
    data = {
        "ask_tell_format": _FORMAT,
        "variables": list(zip(space.names, *(each.tolist() for each in columns), strict=True)),
        "maxfev": notes.maxfev,
        "founders": notes.founders,
        "island": asdict(notes.island),
        "told": np.concatenate(notes.batches or [np.empty(0)]),
        "counts": [len(batch) for batch in notes.batches],
        "asked": notes.asked,
    }
    text = np.frombuffer(json.dumps(data, default=stored).encode(), np.uint8)
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save the search: there is no folder {target.parent}.")
    draft = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with draft.open("wb") as file:
            np.savez_compressed(file, json=text, **arrays)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def read_notebook(path: str | os.PathLike[str]) -> Notebook:
    with Path(path).open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                data = json.loads(
                    archive["json"].tobytes(),
                    object_hook=lambda node: archive[node[_ARRAY]] if _ARRAY in node else node,
                )
            is_newer = data["ask_tell_format"] > _FORMAT
        # Zip files and NumPy's headers each have many ways to say that their bytes are wrong.
        except Exception as error:
            raise ValueError(f"{path} is damaged, or was not written by AskTell.save.") from error
    if is_newer:
        raise ValueError(f"{path} was saved by a newer release of hbmo. Upgrade to load it.")
    return Notebook(
        Space(Variable(*row) for row in data["variables"]),
        data["maxfev"],
        data["founders"],
        Island(**data["island"] | {"ledger": Ledger(**data["island"]["ledger"])}),
        np.split(data["told"], np.cumsum(data["counts"], dtype=np.int64))[:-1],
        data["asked"],
    )
