"""A balanced network in per unit on `base_mva`: its elements, their connections and their names.

Elements keep their source's order and ids, and those out of service keep their place. `bus`,
`from_bus` and `to_bus` are positions in `Buses`. A limit that does not exist is infinite. Nothing
is in service on a bus that is not.

The fields with defaults are for what only some networks have. Read them through the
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
    powers: BusPowers | None = None


@dataclass(frozen=True)
class Buses:
    ids: IntArray
    in_service: BoolArray
    is_reference: BoolArray
    base_kv: FloatArray
    """0 where the source gives none."""
    load_pu: ComplexArray
    """At 1 pu, less the generation that is not among the `Generators`."""
    shunt_pu: ComplexArray
    """Admittance to ground."""
    vmin_pu: FloatArray
    vmax_pu: FloatArray
    inner_labels: tuple[str, ...] = ()
    """Of the last buses, which the source does not list, such as star points and open ends."""
    joined: tuple[tuple[int, int], ...] = ()
    """The id of each bus that a closed switch makes one with another, and that one's position."""
    current_share: ComplexArray | None = None
    impedance_share: ComplexArray | None = None
    """With `current_share`, the shares of a bus's P (real) and Q (imaginary) that follow |V| and
    |V|². They hold for its load less its static generators' output. None if no load varies."""

    def drawn_pu(self, load_pu: ComplexArray, vm_pu: FloatArray) -> ComplexArray:
        """What loads of these sizes at 1 pu draw at these voltages. The last axis is the buses'."""
        if self.current_share is None or self.impedance_share is None:
            return load_pu
        change = self.current_share * (vm_pu - 1) + self.impedance_share * (vm_pu**2 - 1)
        return load_pu + load_pu.real * change.real + 1j * load_pu.imag * change.imag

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
    """Such as `line 8`, `trafo3w 1 mv`, `xward 0`, `switch 4`. Then `ids` repeat across kinds."""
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
    to_impedance_pu: ComplexArray | None = None
    """Where given, `impedance_pu` is that seen from the from end alone."""
    closed_ends: IntArray | None = None
    """The from and to buses of each, were its switches closed. An open end is an inner bus."""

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
    def ends_if_closed(self) -> IntArray:
        """A row of from buses and a row of to buses."""
        ends = self.closed_ends
        return np.array([self.from_bus, self.to_bus]) if ends is None else ends

    @property
    def is_closed(self) -> BoolArray:
        """In service, and open at neither end."""
        start, end = self.ends_if_closed
        return np.asarray(self.in_service & (start == self.from_bus) & (end == self.to_bus))

    @property
    def end_impedances_pu(self) -> tuple[ComplexArray, ComplexArray]:
        """Those that give the series current at the from end and at the to end."""
        at_to = self.to_impedance_pu
        return self.impedance_pu, self.impedance_pu if at_to is None else at_to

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
    """All that has a set point of its own. What consumes has a negative output."""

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
    """Such as `ext_grid 0`, `gen 2`, `load 3`, `dcline 1 to`. Then `ids` repeat across kinds."""
    is_static: BoolArray | None = None
    """Whether it is set to its MVAr, and holds no voltage."""
    va_rad: FloatArray | None = None
    """The angle that each holds as a source. It matters only while two sources are joined."""
    reactive_costs: Mapping[int, Cost] = field(default_factory=dict)
    """Of their MVAr, by position."""
    mvar_per_mw: Mapping[int, float] = field(default_factory=dict)
    """By position, for the static ones that keep their power factor."""
    dc_lines: tuple[DcLine, ...] = ()
    participation: FloatArray | None = None
    """The weights by which they make up for a lost one, if the source states any."""
    enforces_mvar: bool = False
    """Whether the source's own power flow lets a voltage go at a limit of MVAr."""

    def label(self, at: int) -> str:
        return self.labels[at] if self.labels else f"generator {self.ids[at]}"

    @property
    def holds_voltage(self) -> BoolArray:
        """In service, and not static."""
        return self.in_service if self.is_static is None else self.in_service & ~self.is_static

    @property
    def is_plant(self) -> BoolArray:
        """Rather than a load, a DC line's terminal or the source inside a network equivalent."""
        others = ("load", "dcline", "xward")
        found = [not self.label(at).startswith(others) for at in range(len(self.ids))]
        return np.array(found, np.bool_) & ~np.isin(np.arange(len(found)), list(self.mvar_per_mw))


@dataclass(frozen=True)
class DcLine:
    """Two generators in service, of which one gives what the other takes, less the loss.

    The line's limits of MW are the sender's, and the receiver has none of its own.
    """

    sender: int
    receiver: int
    loss_pu: float
    loss_share: float
    """Of what the sender takes, beside `loss_pu`."""


@dataclass(frozen=True)
class Couplers:
    """A net's switches between two buses that are no branch, by rows of its own bus table.

    `Buses` cannot show them: a closed one makes its two buses one, and an open one is left out.
    """

    ids: IntArray
    ends: IntArray
    """A pair of rows for each coupler between buses in service, whether open or closed."""
    closed: BoolArray
    branch_ends: IntArray
    """A pair for each branch."""
    generator_bus: IntArray
    """For each external grid and gen, which are the first generators."""


@dataclass(frozen=True)
class BusPowers:
    """What a profile scales in a net, for each row of its own bus table."""

    ids: IntArray
    load_pu: ComplexArray
    generation_pu: ComplexArray
    """With `load_pu`, part of `Buses.load_pu`. Storage and wards are the rest."""
    share_rank: IntArray
    """Joined buses have the voltage dependence of the one of highest rank. -1 with no load."""
    generator_ids: IntArray
    """For each generator, the id of its bus, or -1 if no profile scales it."""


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
    lost_generator: int | None = None
    participation: FloatArray | None = None
    """For `pandapower_flow`, with `lost_generator`: the weights of a distributed slack."""
    load_factors: Mapping[int, float] = field(default_factory=dict)
    generation_factors: Mapping[int, float] = field(default_factory=dict)
    """For `pandapower_flow`, with `load_factors`: by a bus's id, what scales its `BusPowers`."""
    voltage_pu: ComplexArray | None = None
    """For each bus, the solved state, with the slack at the angle 0."""


@dataclass(frozen=True)
class Flow:
    """The state that the reference power flow finds. What is out of service has zeros."""

    voltage_pu: ComplexArray
    generation_mva: ComplexArray
    """For each bus, the sum over its generators. As in `runpp`, what they give beyond their set
    points is reckoned as if the bus's own load drew its power at 1 pu."""
    from_mva: ComplexArray
    to_mva: ComplexArray
    """Like `from_mva`, the power that enters each branch at that end."""
    loading_percent: FloatArray | None = None
    """This and the rest come only from a pandapower net's own tables. NaN with no rating."""
    max_loading_percent: FloatArray | None = None
    """NaN where the net gives none."""
    usd_per_h: FloatArray | None = None
    """For each generator."""


def slack_generators(network: Network) -> IntArray:
    """The position of the first generator that holds the voltage of each reference bus."""
    generators = network.generators
    is_source = generators.holds_voltage & network.buses.is_reference[generators.bus]
    sources = np.flatnonzero(is_source & generators.is_plant)
    return np.sort(sources[np.unique(generators.bus[sources], return_index=True)[1]])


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
# So that a bare number means the generator or the branch that it would mean without them.
_NAMED_IN_FULL = ("dcline", "xward")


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
            number = label if label.startswith(_NAMED_IN_FULL) else label.split()[1]
            for name in {label, number, label.replace("generator", "gen")}:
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
