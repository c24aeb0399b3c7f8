"""The reconfiguration problem: a feeder's data, and the form of a solution.

Choose the branches that stand open, so that each bus is fed from one source along one path, and
currents and voltages keep their limits. The objective is the loss, the largest voltage deviation,
the switch operations or the load balance. Of several, it is 1 less the smallest fuzzy membership.
With a profile, one configuration holds through all its hours: their losses add up, and of a voltage
or a current the worst hour counts. A solution is `{"open": [7, 9, 14, 32, 37]}`.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import sqrt
from typing import Literal, NamedTuple

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from hbmo.problem.tradeoffs import Tradeoffs
from hbmo_problems.case import Solution
from hbmo_problems.errors import InputError
from hbmo_problems.grid.network import Network
from hbmo_problems.listing import listed
from hbmo_problems.solution_form import quote, solution_object, unknown_key_faults

Objective = Literal[
    "loss_kw", "energy_loss_kwh", "voltage_deviation_pu", "switch_operations", "load_balance_a"
]
OBJECTIVES: tuple[Objective, ...] = (
    "loss_kw",
    "voltage_deviation_pu",
    "switch_operations",
    "load_balance_a",
)
"""Those of a feeder with no profile."""
Name = int | str
"""A branch's number. In a pandapower net that is a line's index, and others are like `trafo 0`."""
LABELS = {
    "loss_kw": "loss (kW)",
    "energy_loss_kwh": "energy loss (kWh)",
    "voltage_deviation_pu": "voltage deviation (pu)",
    "switch_operations": "switch operations",
    "load_balance_a": "load balance (A)",
}
CURRENT_TOLERANCE_A = 1e-6
VOLTAGE_TOLERANCE_PU = 1e-6
_SOLUTION_KEYS = ("open",)
_MOST_LISTED = 25


class Derivation(NamedTuple):
    """The objectives whose bounds were derived, and the power flows that this took."""

    objectives: tuple[Objective, ...]
    power_flows: int


@dataclass(frozen=True)
class Profile:
    """A feeder's loads and generation through some hours. Each array has a row for each hour."""

    hours: tuple[float, ...]
    """Such as 7, or 7.25 for 07:15."""
    bus_ids: IntArray
    load_factor: FloatArray
    generation_factor: FloatArray
    """Both as the user gave them, with a column for each of `bus_ids`."""
    load_pu: ComplexArray
    output_pu: ComplexArray
    """What they make of `Buses.load_pu` and `Generators.output_pu`."""
    step_h: float = 1.0
    """How long each row lasts. Below 1, an "hour" in this package is such a step."""


def hour_name(hour: float) -> str:
    """Such as `hour 7`, or `hour 7:15`."""
    whole, minutes = divmod(round(60 * hour), 60)
    return f"hour {whole}:{minutes:02}" if minutes else f"hour {whole}"


@dataclass(frozen=True)
class ReconfigurationModel:
    """A feeder, the branches that may switch, and the objectives.

    The network's branches in service are those closed at first, and its ratings limit current.
    A reference bus is a source, at the voltage of its first generator in service. Generators on
    other buses give their set MW, and hold their voltage or give their set MVAr. Every bus in
    service has a base voltage, and only a bus coupler has zero impedance.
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
    profile: Profile | None = None
    max_switch_operations: int | None = None
    tradeoffs: Tradeoffs | None = None
    """If the front of the `objectives` is searched for, and not their compromise."""

    @property
    def quantities(self) -> tuple[Objective, ...]:
        """The four that every configuration is measured by, and `objectives` are among."""
        return ("energy_loss_kwh", *OBJECTIVES[1:]) if self.profile else OBJECTIVES

    @property
    def criteria(self) -> tuple[Objective, ...]:
        """What the table of trade-offs compares. Empty where there is none."""
        if len(self.objectives) > 1:
            return self.objectives
        counts_operations = self.profile or self.max_switch_operations is not None
        if counts_operations and self.objectives != ("switch_operations",):
            return (*self.objectives, "switch_operations")
        return ()

    @property
    def hour_count(self) -> int:
        return len(self.profile.hours) if self.profile else 1

    @property
    def step_h(self) -> float:
        """What turns the sum of the hours' losses into the objective."""
        return self.profile.step_h if self.profile else 1.0

    @property
    def demand_kw(self) -> FloatArray:
        """For each hour of the profile, the nominal load less the generation."""
        assert self.profile is not None
        buses, generators = self.network.buses, self.network.generators
        running = generators.in_service & ~buses.is_reference[generators.bus]
        load_pu, output_pu = self.profile.load_pu[:, buses.in_service], self.profile.output_pu
        net_pu = load_pu.sum(axis=1) - output_pu[:, running].sum(axis=1)
        return np.asarray(1000 * self.network.base_mva * net_pu.real)

    def in_hour(self, at: int) -> "ReconfigurationModel":
        """The feeder with the loads of the hour at this place, as if it had no profile."""
        if not self.profile:
            return self
        buses = replace(self.network.buses, load_pu=self.profile.load_pu[at])
        generators = replace(self.network.generators, output_pu=self.profile.output_pu[at])
        network = replace(self.network, buses=buses, generators=generators)
        return replace(self, network=network, profile=None)

    def when(self, at: int) -> str:
        """Such as ` in hour 19`, for use within a sentence. Empty with no profile."""
        return f" in {hour_name(self.profile.hours[at])}" if self.profile else ""

    @property
    def objective_label(self) -> str:
        return "1 - satisfaction" if self.is_fuzzy else LABELS[self.objectives[0]]

    def read_solution(self, data: object, source: str) -> Solution:
        """Check the form alone. A network that is not radial is for the verifier to name."""
        fields = solution_object(data, _SOLUTION_KEYS, source)
        faults, counts = unknown_key_faults(fields, _SOLUTION_KEYS), Counter[Name]()
        if not isinstance(opened := fields.get("open"), list):
            faults.append(
                f"open is {quote(opened) if 'open' in fields else 'missing'}. "
                "Give a list with the number of every open branch, ties included."
            )
        for entry, value in enumerate(opened if isinstance(opened, list) else (), start=1):
            is_label = isinstance(value, str) and value[:1].isalpha()
            if isinstance(value, bool) or not (is_label or isinstance(value, int | float)):
                cure = "Write a branch number, with no quotes."
                faults.append(f"open, entry {entry}, is {quote(value)}. {cure}")
            elif (at := self.position_of(value)) is None:
                faults.append(
                    f"open, entry {entry}, is {quote(value)}, and there is no such branch. "
                    f"{self.naming_hint}"
                )
            else:
                counts[self.names[at]] += 1
        for name, count in counts.items():
            if count > 1:
                faults.append(f"open lists branch {name} {count} times. List it once.")
        if faults:
            raise InputError(*(f"{source}: {fault}" for fault in faults))
        return {"open": in_order(counts)}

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
            hints.append(
                "A switch is named by the line or transformer that it is on, and a bus coupler "
                "that may switch like switch 0."
            )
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
        return len(self.objectives) > 1 and not self.tradeoffs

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
    def is_regulating(self) -> BoolArray:
        """For each generator, whether it holds the voltage of a bus that is no source."""
        generators = self.network.generators
        return generators.holds_voltage & ~self.network.buses.is_reference[generators.bus]

    @property
    def source_voltages_pu(self) -> dict[int, complex]:
        """By the position of each source bus."""
        generators = self.network.generators
        va_rad = 0 if generators.va_rad is None else generators.va_rad
        held_pu = generators.vm_pu * np.exp(1j * va_rad)
        return {bus: complex(held_pu[generator]) for bus, generator in self.sources.items()}

    @cached_property
    def is_coupler(self) -> BoolArray:
        """For each branch, whether it is a bare switch between two buses. It has no current."""
        return (self.network.branches.impedance_pu == 0) & self._is_kind("switch")

    @cached_property
    def counts_loss(self) -> BoolArray:
        """For each branch. An extended ward's impedance stands for a grid outside the feeder."""
        return ~self._is_kind("xward")

    def _is_kind(self, kind: str) -> BoolArray:
        labels = self.network.branches.labels or [""] * len(self.switchable)
        return np.char.startswith(np.array(labels, np.str_), f"{kind} ")

    def has_power(self, buses: IntArray) -> bool:
        """Whether there is load or generation at any of these."""
        generators = self.network.generators
        running_at = generators.bus[generators.in_service]
        return bool(self.network.buses.load_pu[buses].any() or np.isin(buses, running_at).any())

    def lacks_switch(self, branch: int) -> bool:
        """Only a pandapower net says where its switches are."""
        has_switch = self.network.branches.has_switch
        return has_switch is not None and not has_switch[branch]

    @cached_property
    def base_a(self) -> FloatArray:
        """For each branch, the amperes of 1 pu. A transformer's are those of its low side."""
        buses, branches = self.network.buses, self.network.branches
        base_kv = np.minimum(buses.base_kv[branches.from_bus], buses.base_kv[branches.to_bus])
        return 1000 * self.network.base_mva / (sqrt(3) * np.where(base_kv > 0, base_kv, np.nan))

    @cached_property
    def rating_pu(self) -> FloatArray:
        """For each branch, that of its low side, if that has one."""
        base_kv, branches = self.network.buses.base_kv, self.network.branches
        at_from, at_to = branches.end_ratings_pu
        low = np.where(base_kv[branches.from_bus] < base_kv[branches.to_bus], at_from, at_to)
        return np.where(np.isfinite(low), low, np.minimum(at_from, at_to))

    @cached_property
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


def in_order(names: Iterable[Name]) -> list[Name]:
    return sorted(names, key=lambda name: (isinstance(name, str), name))


def listing(names: Iterable[Name]) -> str:
    """Names of buses or branches, for use within a sentence."""
    return listed([str(name) for name in in_order(names)], _MOST_LISTED)
