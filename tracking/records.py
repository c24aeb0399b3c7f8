"""The records that a result folder holds, and its config's values by dotted key."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from math import inf, isfinite
from typing import Any, Literal, NamedTuple

FORMAT = 2

JobState = Literal["running", "stopped", "failed", "finished"]


class CurvePoint(NamedTuple):
    """The best so far, after so many evaluations. None stands for no finite value."""

    evaluations: int
    objective: float | None
    violation: float | None


def finite(value: float) -> float | None:
    return float(value) if isfinite(value) else None


@dataclass(frozen=True)
class JobRecord:
    """A job's identity and state, beside its config."""

    id: str
    created_ms: int
    problem: str
    algorithm: str
    objective_label: str
    input_name: str | None
    input_hash: str
    horizon: int
    versions: dict[str, str]
    cpu: str
    state: JobState = "running"
    files: dict[str, str] = field(default_factory=dict)
    """The digest of each file that was made from the runs, by its path in the folder."""
    tradeoffs: dict[str, str] = field(default_factory=dict)
    """In a search for the front, each objective's label by its name. A run's `objective` is then
    the negative hypervolume of its front."""
    reference_point: list[float] = field(default_factory=list)

    @property
    def sign(self) -> int:
        """Turns an objective into what `shown_label` names."""
        return -1 if self.tradeoffs else 1

    @property
    def shown_label(self) -> str:
        return self.objective_label.removeprefix("-") if self.tradeoffs else self.objective_label

    @property
    def title(self) -> str:
        source = f" ({self.input_name})" if self.input_name else ""
        return f"{self.algorithm} on {self.problem}{source}"


@dataclass(frozen=True)
class TradeoffPoint:
    """One entry of `tradeoffs.json`."""

    objectives: dict[str, float]
    solution: dict[str, Any]
    verified: bool | None


@dataclass(frozen=True)
class RunResult:
    """One entry of `runs` in `result.json`."""

    run: int
    objective: float | None
    feasible: bool
    violations: list[str]
    verified: bool | None
    evaluations: int
    seconds: float
    solution: dict[str, Any]
    violation: float | None
    """The search's own total, which orders infeasible answers."""
    verified_objective: float | None
    stopped_by: str
    nan_rows: int
    details: dict[str, Any]
    candidates: int | None = None
    """How many were priced, in full or for a fraction of an evaluation. Format 1 has none."""
    tradeoffs: list[TradeoffPoint] = field(default_factory=list)
    """The front, if one was searched for. `solution` is then its best compromise."""

    @property
    def front_values(self) -> list[list[float]]:
        return [list(point.objectives.values()) for point in self.tradeoffs]

    @property
    def merit(self) -> tuple[bool, bool, bool, float, float]:
        """Sorts the best first."""
        violation = inf if self.violation is None else self.violation
        return (
            self.verified is False,
            not self.feasible,
            self.objective is None,
            0.0 if self.feasible else violation,
            self.objective or 0.0,
        )


@dataclass(frozen=True)
class Node:
    """A Ray node that did some of the search, or the driver itself, whose id is `driver`."""

    id: str
    host: str
    cpu: str


@dataclass(frozen=True)
class IslandRecord:
    """One island of several, by its own count of evaluations."""

    algorithm: str
    evaluations: int
    curve: list[CurvePoint]


class MigrationRecord(NamedTuple):
    """A bee that an island took in, after so many generations and evaluations of its own."""

    donor: int
    island: int
    generation: int
    evaluations: int
    objective: float | None
    violation: float | None


class FrontPoint(NamedTuple):
    """A feasible candidate that no other of its run dominates. None is minus infinity."""

    genes: list[float]
    criteria: list[float | None]


@dataclass(frozen=True)
class RunRecord:
    """A run so far, with its result once it has one."""

    run: int
    budget: dict[str, float | None]
    evaluations: int
    curve: list[CurvePoint]
    islands: list[IslandRecord] = field(default_factory=list)
    migrations: list[MigrationRecord] = field(default_factory=list)
    nodes: list[Node] = field(default_factory=list)
    result: RunResult | None = None
    front: list[FrontPoint] = field(default_factory=list)

    @property
    def whole_curve(self) -> list[CurvePoint]:
        """The curve, carried on to the last evaluation."""
        return carried_on(self.curve, self.evaluations)


def carried_on(curve: list[CurvePoint], evaluations: int) -> list[CurvePoint]:
    if not curve or curve[-1].evaluations >= evaluations:
        return curve
    return [*curve, curve[-1]._replace(evaluations=evaluations)]


def dotted(node: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """A config's values by dotted key. Lists of plain values stay whole."""
    if isinstance(node, list) and any(isinstance(child, Mapping) for child in node):
        node = dict(enumerate(node))
    if isinstance(node, Mapping) and node:
        for name, child in node.items():
            yield from dotted(child, f"{key}.{name}" if key else str(name))
    else:
        yield key, node


def value_text(value: Any, digits: int = 6) -> str:
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)
