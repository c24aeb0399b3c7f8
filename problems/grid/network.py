"""A balanced network in per unit on `base_mva`: its elements, their connections and their names.

Elements keep their source's order and ids, and those out of service keep their place. `bus`,
`from_bus` and `to_bus` are positions in `Buses`. A limit that does not exist is infinite. Nothing
is in service on a bus that is not.

The fields with defaults are for what pandapower has and MATPOWER has not. Read them through the
properties and methods beside them, which hold for every network.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from hbmo_problems.generators.model import Cost
from hbmo_problems.listing import listed


@dataclass(frozen=True)
class Network:
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    couplers: Couplers | None = None


@dataclass(frozen=True)
class Buses:
    ids: IntArray
    in_service: BoolArray
    is_reference: BoolArray
    base_kv: FloatArray
    """0 where the source gives none."""
    load_pu: ComplexArray
    shunt_pu: ComplexArray
    """Admittance to ground."""
    vmin_pu: FloatArray
    vmax_pu: FloatArray
    inner_labels: tuple[str, ...] = ()
    """Of the last buses, which the source does not list: star points, and branches' open ends."""
    joined: tuple[tuple[int, int], ...] = ()
    """The id of each bus that a closed switch makes one with another, and that one's position."""

    @property
    def is_auxiliary(self) -> BoolArray:
        return np.arange(len(self.ids)) >= len(self.ids) - len(self.inner_labels)

    @property
    def is_shown(self) -> BoolArray:
        """In service, and listed by the source. These are the buses whose voltage counts."""
        return self.in_service & ~self.is_auxiliary

    def label(self, at: int) -> str:
        inner = at - len(self.ids) + len(self.inner_labels)
        return self.inner_labels[inner] if inner >= 0 else f"bus {self.ids[at]}"

    def positions(self) -> dict[int, int]:
        """By the id of every bus that the source lists."""
        listed = self.ids[~self.is_auxiliary].tolist()
        return {number: at for at, number in enumerate(listed)} | dict(self.joined)


@dataclass(frozen=True)
class Branches:
    """Pi sections, each behind an ideal transformer at its from end."""

    ids: IntArray
    in_service: BoolArray
    from_bus: IntArray
    to_bus: IntArray
    impedance_pu: ComplexArray
    charging_pu: ComplexArray
    """The whole shunt admittance, half of which is at each end but for `charging_skew_pu`."""
    ratio: FloatArray
    shift_rad: FloatArray
    is_transformer: BoolArray
    rating_pu: FloatArray
    angle_min_rad: FloatArray
    angle_max_rad: FloatArray
    labels: tuple[str, ...] = ()
    """Such as `line 8`, `trafo 0`, `trafo3w 1 mv`, `switch 4`. Then `ids` repeat across kinds."""
    limits_current: bool = False
    """Whether a rating limits |S| / |V| at a branch's end, rather than |S|."""
    to_rating_pu: FloatArray | None = None
    """Where given, `rating_pu` holds at the from end alone."""
    charging_skew_pu: ComplexArray | None = None
    """The shunt admittance at the to end, less that at the from end."""
    has_switch: BoolArray | None = None
    """None where the source knows no switches."""
    has_fixed_ratio: BoolArray | None = None
    """Where the source has no place for another ratio."""
    parallel: IntArray | None = None
    """How many equal circuits each stands for. All other figures are those of them together."""
    rating_factor: float = 1.0
    """What the source's ratings have been multiplied by."""

    def label(self, at: int) -> str:
        return self.labels[at] if self.labels else f"branch {self.ids[at]}"

    def circuits(self, at: int) -> int:
        return 1 if self.parallel is None else int(self.parallel[at])

    def windings(self, at: int) -> list[int]:
        """The hv, mv and lv branches of the three-winding transformer that has this one, if any."""
        if not self.label(at).startswith("trafo3w"):
            return []
        return [self.labels.index(f"trafo3w {self.ids[at]} {side}") for side in ("hv", "mv", "lv")]

    @property
    def end_ratings_pu(self) -> tuple[FloatArray, FloatArray]:
        """At the from end and the to end."""
        return self.rating_pu, self.rating_pu if self.to_rating_pu is None else self.to_rating_pu

    @property
    def end_charging_pu(self) -> tuple[ComplexArray, ComplexArray]:
        """At the from end, behind the ideal transformer, and at the to end."""
        if self.charging_skew_pu is None:
            return self.charging_pu / 2, self.charging_pu / 2
        skew = self.charging_skew_pu
        return (self.charging_pu - skew) / 2, (self.charging_pu + skew) / 2

    @property
    def takes_tap(self) -> BoolArray:
        """Whether another ratio can be written back."""
        fixed = self.has_fixed_ratio
        return np.ones(len(self.ids), np.bool_) if fixed is None else ~fixed


@dataclass(frozen=True)
class Generators:
    ids: IntArray
    in_service: BoolArray
    bus: IntArray
    output_pu: ComplexArray
    vm_pu: FloatArray
    """With `output_pu`, the set points that the source holds."""
    pmin_pu: FloatArray
    pmax_pu: FloatArray
    qmin_pu: FloatArray
    qmax_pu: FloatArray
    costs: tuple[Cost, ...] | None
    """None where the source has no costs."""
    labels: tuple[str, ...] = ()
    """Such as `ext_grid 0`, `gen 2`, `sgen 3`, in that order. Then `ids` repeat across kinds."""
    is_static: BoolArray | None = None
    """Whether it is set to its MVAr, and holds no voltage."""
    va_rad: FloatArray | None = None
    """The angle that each holds as a source. It matters only while two sources are joined."""

    def label(self, at: int) -> str:
        return self.labels[at] if self.labels else f"generator {self.ids[at]}"

    @property
    def holds_voltage(self) -> BoolArray:
        """In service, and not static."""
        return self.in_service if self.is_static is None else self.in_service & ~self.is_static


@dataclass(frozen=True)
class Couplers:
    """A net's switches between two buses that are no branch, by rows of its own bus table.

    `Buses` cannot show them: a closed one makes its two buses one, and an open one is left out.
    """

    ids: IntArray
    ends: IntArray
    """A pair of rows for each coupler between buses in service, whether open or closed."""
    branch_ends: IntArray
    """A pair for each branch."""
    generator_bus: IntArray
    """For each generator that is not static."""


@dataclass(frozen=True, kw_only=True)
class Changes:
    """An answer, by positions in the source's `Network`. What is left out stays as it was."""

    p_mw: FloatArray | None = None
    q_mvar: FloatArray | None = None
    vm_pu: FloatArray | None = None
    """These three have an entry for each generator. NaN, or being out of service, leaves it."""
    ratios: Mapping[int, float] = field(default_factory=dict)
    """The new `Branches.ratio` of branches that take a tap."""
    capacitors_mvar: Mapping[int, float] = field(default_factory=dict)
    """Added to a bus's shunts, at 1 pu."""
    closed: BoolArray | None = None
    """For each branch. One that is not closed is open at both ends."""
    lost_circuit: int | None = None
    """For `pandapower_flow`: the branch that loses a circuit, or all its transformer's windings."""
    voltage_pu: ComplexArray | None = None
    """For each bus, the solved state, with the slack at the angle 0."""


@dataclass(frozen=True)
class Flow:
    """The state that the reference power flow finds. What is out of service has zeros."""

    voltage_pu: ComplexArray
    generation_mva: ComplexArray
    """For each bus, the sum over its generators."""
    from_mva: ComplexArray
    to_mva: ComplexArray
    """Like `from_mva`, the power that enters each branch at that end."""
    loading_percent: FloatArray | None = None
    """This and the rest come only from a pandapower net's own tables. NaN with no rating."""
    max_loading_percent: FloatArray | None = None
    """NaN where the net gives none."""
    usd_per_h: FloatArray | None = None
    """For each generator."""


def island_labels(network: Network) -> IntArray:
    """A label for each bus, equal exactly for buses that branches in service connect."""
    branches, live = network.branches, network.branches.in_service
    return component_labels(len(network.buses.ids), branches.from_bus[live], branches.to_bus[live])


def component_labels(count: int, starts: IntArray, ends: IntArray) -> IntArray:
    """A label for each of `count` vertices, equal exactly for those that these edges connect."""
    # Imported here, so that a mistake in a MATPOWER file is reported without waiting for it.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(starts)), (starts, ends)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def splitting_branches(network: Network) -> BoolArray:
    """Whether each branch is in service, and the only path between its two buses."""
    # Imported here, since only a study of outages should wait for it.
    import networkx as nx

    branches = network.branches
    ends = list(zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True))
    graph = nx.MultiGraph([ends[at] for at in np.flatnonzero(branches.in_service)])
    bridges = set(map(frozenset, nx.bridges(graph)))
    return branches.in_service & np.array([frozenset(pair) in bridges for pair in ends], np.bool_)


def without_buses(network: Network, dropped: BoolArray) -> Network:
    """The network with these buses, and all that is on them, out of service."""
    buses, branches, generators = network.buses, network.branches, network.generators
    touches_dropped = dropped[branches.from_bus] | dropped[branches.to_bus]
    return replace(
        network,
        buses=replace(buses, in_service=buses.in_service & ~dropped),
        branches=replace(branches, in_service=branches.in_service & ~touches_dropped),
        generators=replace(generators, in_service=generators.in_service & ~dropped[generators.bus]),
    )


Elements = Buses | Branches | Generators


def named(elements: Elements, positions: IntArray | Iterable[int]) -> str:
    """Such as `bus 4, bus 7 and 3 more`."""
    return listed([elements.label(at) for at in positions])


class Directory:
    """Finds an element by its label however that is spaced, or by a number that only it has."""

    def __init__(self, elements: Elements) -> None:
        self._elements = elements
        labelled: Mapping[str, int]
        if isinstance(elements, Buses):
            labelled = {f"bus {number}": at for number, at in elements.positions().items()}
        else:
            labelled = {elements.label(at): at for at in range(len(elements.ids))}
        self._labels = list(labelled)
        self._positions: dict[str, list[int]] = {}
        for label, at in labelled.items():
            for name in {label, label.split()[1], label.replace("generator", "gen")}:
                self._positions.setdefault(_bare(name), []).append(at)

    def find(self, name: str | int) -> int:
        """The position. Raises `ValueError`, with the cure."""
        found = self._positions.get(_bare(str(name)), [])
        if len(found) > 1:
            raise ValueError(f"{name} could be {named(self._elements, found)}. Write which.")
        if not found:
            raise ValueError(f"the network has no {self._noun} {name!r}. {self._choices()}")
        return found[0]

    @property
    def _noun(self) -> str:
        return {Buses: "bus", Branches: "branch", Generators: "generator"}[type(self._elements)]

    def _choices(self) -> str:
        if not self._labels:
            return "It has none."
        kinds = np.array([label.partition(" ")[0] for label in self._labels])
        runs = (np.flatnonzero(kinds == kind) for kind in dict.fromkeys(kinds))
        spans = (dict.fromkeys(self._labels[at] for at in run[[0, -1]]) for run in runs)
        return f"It has {', '.join(' to '.join(span) for span in spans)}."


def _bare(name: str) -> str:
    """A spreadsheet may write 2 as 2.0."""
    return re.sub(r"[\s_:]+|(?<=\d)\.0$", "", name.casefold())
