"""What is to be reconfigured, and to what end."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import sqrt
from typing import Literal, NamedTuple, get_args

import numpy as np

from hbmo.arrays import BoolArray, FloatArray
from hbmo_problems.grid.network import Network

Objective = Literal["loss_kw", "voltage_deviation_pu", "switch_operations", "load_balance_a"]
OBJECTIVES: tuple[Objective, ...] = get_args(Objective)
Name = int | str
"""A branch's number. In a pandapower net that is a line's index, and others are like `trafo 0`."""
LABELS = {
    "loss_kw": "loss (kW)",
    "voltage_deviation_pu": "voltage deviation (pu)",
    "switch_operations": "switch operations",
    "load_balance_a": "load balance (A)",
}
CURRENT_TOLERANCE_A = 1e-6
VOLTAGE_TOLERANCE_PU = 1e-6


def in_order(names: Iterable[Name]) -> list[Name]:
    return sorted(names, key=lambda name: (isinstance(name, str), name))


class Derivation(NamedTuple):
    """Whose bounds were not given, and what deriving them took."""

    objectives: tuple[Objective, ...]
    power_flows: int


@dataclass(frozen=True)
class ReconfigurationModel:
    """The network's branches in service are those closed at first, and its ratings limit current.

    A reference bus is a source, at the voltage of its first generator in service. Generators on
    other buses give their set output. Every bus in service has a base voltage, and no branch has
    zero impedance.
    """

    network: Network
    switchable: BoolArray
    """For each branch. Never one that touches a bus out of service."""
    objectives: tuple[Objective, ...] = ("loss_kw",)
    """One is minimised. Of several, the smallest membership is maximised."""
    memberships: Mapping[Objective, tuple[float, float]] = field(default_factory=dict)
    """Where there are several objectives, each one's `f_min` and its larger `f_max`."""
    voltage_limits: bool = False
    plain_max_min: bool = True
    """Whether the search sees exactly 1 - satisfaction, with no slight slope to break its ties."""
    derivation: Derivation | None = None
    idle: BoolArray | None = None
    """The branches that the input has closed, but among buses that nothing can supply."""
    knows_amperes: bool = True
    """If not, a base voltage is a stand-in, and no amperes are reported."""
    held_couplers: tuple[int, ...] = ()
    """The ids of the bus couplers that would allow further configurations, were they operated."""

    @cached_property
    def names(self) -> list[Name]:
        branches = self.network.branches
        labels = branches.labels or ["line "] * len(branches.ids)
        pairs = zip(branches.ids.tolist(), labels, strict=True)
        return [number if label.startswith("line ") else label for number, label in pairs]

    def position_of(self, name: Name | float) -> int | None:
        """Of the branch with this name or label. A space in it may be written as `_`."""
        return self._positions.get(
            " ".join(name.casefold().replace("_", " ").split()) if isinstance(name, str) else name
        )

    @cached_property
    def _positions(self) -> dict[Name | float, int]:
        label = self.network.branches.label
        return {
            key: at for at, name in enumerate(self.names) for key in (name, str(name), label(at))
        }

    @property
    def naming_hint(self) -> str:
        numbers = [name for name in self.names if isinstance(name, int)]
        labels = [name for name in self.names if isinstance(name, str)]
        hints = [f"The numbers run from {min(numbers)} to {max(numbers)}."] if numbers else []
        hints += [f"Others are named like {label}." for label in labels[:1]]
        if self.network.branches.labels:
            hints.append("A switch is named by the line or transformer that it is on.")
        return " ".join(hints)

    @cached_property
    def _is_listed(self) -> BoolArray:
        """Whether a solution names the branch when it is open. The others stay as they are."""
        listed = self.switchable | np.array([isinstance(n, int) for n in self.names], np.bool_)
        return listed if self.idle is None else listed & ~self.idle

    def open_names(self, closed: BoolArray) -> list[Name]:
        return in_order(self.names[at] for at in np.flatnonzero(~closed & self._is_listed))

    def closed_by(self, open_names: Iterable[Name]) -> BoolArray:
        closed = self._is_listed | self.network.branches.in_service
        closed[[self._positions[name] for name in open_names]] = False
        return closed

    @property
    def is_fuzzy(self) -> bool:
        return len(self.objectives) > 1

    def shortfalls(self, criteria: FloatArray) -> FloatArray:
        """For rows of the objectives' values, 1 less each membership, before clipping."""
        best, worst = np.array([self.memberships[name] for name in self.objectives]).T
        return np.asarray((criteria - best) / (worst - best))

    @property
    def sources(self) -> dict[int, int]:
        """The position of each source bus, and of the generator that sets its voltage."""
        generators, sources = self.network.generators, dict[int, int]()
        for generator in np.flatnonzero(generators.holds_voltage).tolist():
            if self.network.buses.is_reference[bus := int(generators.bus[generator])]:
                sources.setdefault(bus, generator)
        return sources

    @property
    def source_voltages_pu(self) -> dict[int, complex]:
        """By the position of each source bus."""
        generators = self.network.generators
        va_rad = 0 if generators.va_rad is None else generators.va_rad
        held_pu = generators.vm_pu * np.exp(1j * va_rad)
        return {bus: complex(held_pu[generator]) for bus, generator in self.sources.items()}

    def lacks_switch(self, branch: int) -> bool:
        """Only a pandapower net says where its switches are."""
        has_switch = self.network.branches.has_switch
        return has_switch is not None and not has_switch[branch]

    @property
    def base_a(self) -> FloatArray:
        """For each branch, the amperes of 1 pu. A transformer's are those of its low side."""
        buses, branches = self.network.buses, self.network.branches
        base_kv = np.minimum(buses.base_kv[branches.from_bus], buses.base_kv[branches.to_bus])
        return 1000 * self.network.base_mva / (sqrt(3) * np.where(base_kv > 0, base_kv, np.nan))

    @property
    def rating_pu(self) -> FloatArray:
        """For each branch, that of its low side, if that has one."""
        base_kv, branches = self.network.buses.base_kv, self.network.branches
        at_from, at_to = branches.end_ratings_pu
        low = np.where(base_kv[branches.from_bus] < base_kv[branches.to_bus], at_from, at_to)
        return np.where(np.isfinite(low), low, np.minimum(at_from, at_to))

    @property
    def end_weights(self) -> FloatArray:
        """For each branch and end, what makes its current comparable with `rating_pu`."""
        ends, rating = (
            np.column_stack(self.network.branches.end_ratings_pu),
            self.rating_pu[:, None],
        )
        return np.divide(rating, ends, out=np.ones(ends.shape), where=ends != rating)

    @property
    def is_watched(self) -> BoolArray:
        """For each bus, whether its voltage counts."""
        return self.network.buses.is_shown
