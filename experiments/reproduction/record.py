"""What a reproduction keeps in its sweep's folder, so that any later command can make its table."""

from dataclasses import dataclass
from pathlib import Path

from hbmo_experiments.reproduction.paper import Paper
from hbmo_problems.errors import InputError
from hbmo_tracking.folder import DamagedFileError, read_record, write_record

TABLE_NAME = "reproduction.csv"
_RECORD_NAME = "reproduction.json"


@dataclass(frozen=True)
class Pairing:
    """The sub-folders of a paper's algorithm on a case, and of our `hbmo` at the same budget."""

    problem: str
    algorithm: str
    folder: str
    hbmo_folder: str


@dataclass(frozen=True)
class Reproduction:
    name: str
    paper: Paper
    pairings: list[Pairing]


def read_reproduction(root: Path) -> Reproduction | None:
    path = root / _RECORD_NAME
    if not path.is_file():
        return None
    try:
        return read_record(path, Reproduction)
    except DamagedFileError as error:
        raise DamagedFileError(
            f"{error} Delete it and {TABLE_NAME}, and repeat the `hbmo reproduce` command."
        ) from None


def write_reproduction(root: Path, reproduction: Reproduction) -> None:
    write_record(root / _RECORD_NAME, reproduction)


def check_free_for(root: Path, name: str) -> None:
    """Raises `InputError` if this paper's table would take the place of another."""
    held = read_reproduction(root)
    if held is None and (root / TABLE_NAME).exists():
        raise InputError(
            f"{root} already holds {TABLE_NAME}, which would be overwritten. "
            "Give another output=DIR."
        )
    if held is not None and held.name != name:
        raise InputError(f"{root} holds paper={held.name}, not {name}. Give another output=DIR.")
