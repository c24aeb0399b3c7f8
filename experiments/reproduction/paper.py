"""A paper's experiments, claims and printed answers: in `conf/paper`, and in a result folder."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hbmo.ranges import Count
from hbmo_experiments.config.catalogue import Catalogue, read_yaml
from hbmo_experiments.config.typed import TARGET, build
from hbmo_problems.errors import InputError
from hbmo_tracking.folder import DamagedFileError, read_record, write_record

TABLE_NAME = "reproduction.csv"
_RECORD_NAME = "reproduction.json"


@dataclass(frozen=True)
class Setup:
    """How we run one of the paper's methods."""

    evaluations: Count
    settings: dict[str, Any] = field(default_factory=dict)
    """Keys under `algorithm`."""
    substitute: bool = False
    """A standard form of the method, where the paper gives too little to rebuild its own."""

    def overrides(self, name: str) -> dict[str, Any]:
        choice = "algorithm_name" if TARGET in self.settings else "algorithm"
        return {choice: name} | {f"algorithm.{key}": value for key, value in self.settings.items()}


@dataclass(frozen=True)
class Claim:
    """A paper's figures for one method."""

    best: float | None = None
    mean: float | None = None
    worst: float | None = None
    single: float | None = None
    """One figure, of which the paper does not say that it is a best or a mean."""


@dataclass(frozen=True)
class Method:
    """One line of a paper's table."""

    name: str
    quoted: bool = False
    """The paper takes its figures from other work."""
    algorithm: str | None = None
    """One of the paper's `algorithms`, if we run it."""
    claim: Claim = Claim()
    measured: dict[str, float] = field(default_factory=dict)
    """The claims for the paper's `measures`."""
    printed: dict[str, Any] | None = None
    """Its solution, in the problem's form."""


@dataclass(frozen=True)
class PaperCase:
    problem: str
    methods: tuple[Method, ...]
    note: str = ""


@dataclass(frozen=True)
class Paper:
    """A file in `conf/paper`."""

    source: str
    runs: Count
    algorithms: dict[str, Setup]
    cases: tuple[PaperCase, ...]
    measures: dict[str, str] = field(default_factory=dict)
    """What it reports beside the objective: by title, the dotted key in a verdict's details."""


def load_paper(catalogue: Catalogue, name: str) -> Paper:
    """Raises `InputError`."""
    return build(Paper, read_yaml(catalogue.find("paper", name)))


@dataclass(frozen=True)
class Pairing:
    """The sub-folders of a paper's algorithm on a case, and of our `hbmo` at the same budget."""

    problem: str
    algorithm: str
    folder: str
    hbmo_folder: str


@dataclass(frozen=True)
class Reproduction:
    """`reproduction.json`, from which any later command can make the table."""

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
    if reproduction != read_reproduction(root):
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
