"""What a file in `conf/paper` holds: a paper's experiments, its claims and its printed answers."""

from dataclasses import dataclass, field
from typing import Any

from hbmo.ranges import Count
from hbmo_experiments.config.catalogue import Catalogue, read_yaml
from hbmo_experiments.config.typed import TARGET, build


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
    source: str
    runs: Count
    algorithms: dict[str, Setup]
    cases: tuple[PaperCase, ...]
    measures: dict[str, str] = field(default_factory=dict)
    """What it reports beside the objective: by title, the dotted key in a verdict's details."""


def load_paper(catalogue: Catalogue, name: str) -> Paper:
    """Raises `InputError`."""
    return build(Paper, read_yaml(catalogue.find("paper", name)))
