"""The linear part of an OpenDSS circuit, as the admittance matrices that OpenDSS built for it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from math import inf, isclose, sqrt
from typing import TypeVar

import numpy as np

from hbmo.arrays import ComplexArray
from hbmo_problems.errors import InputError
from hbmo_problems.estimation.inputs.opendss.powers import KINDS, Power, power_of, with_true_ratings
from hbmo_problems.estimation.model.circuit import GROUND, Multiport, Node
from hbmo_problems.estimation.model.feeder import Bus, Source, UnbalancedFeeder
from hbmo_problems.grid.formats.opendss.circuit import (
    PASSIVE_CLASSES,
    POWER_CLASSES,
    CompiledCircuit,
    Element,
    NamedNode,
)
from hbmo_problems.limits import BUSES, check_count

_Given = TypeVar("_Given")
_Made = TypeVar("_Made")


class CompiledNetwork:
    """What the sources reach. All else is dead, as in OpenDSS. Raises `InputError`."""

    def __init__(self, circuit: CompiledCircuit) -> None:
        circuit.rebuild()
        cure = "Estimate one feeder at a time."
        check_count(BUSES, circuit.dss.Circuit.NumBuses(), circuit.master, cure)
        enabled = circuit.enabled(*POWER_CLASSES, *PASSIVE_CLASSES)
        self.elements = {x.key: x for x in each_of(lambda pair: circuit.element(*pair), enabled)}
        sources = _sources(circuit, self.elements.values())
        units = [x for x in self.elements.values() if x.kind in KINDS]
        powers = each_of(lambda unit: power_of(circuit, unit), units)
        self.powers = with_true_ratings(circuit, powers)
        circuit.solve_directly()
        linear = [
            *sources,
            *(x for x in self.elements.values() if x.kind not in (*KINDS, "vsource")),
        ]
        matrices = each_of(circuit.admittance, linear)
        links = [pair for pairs in map(_links, linear, matrices) for pair in pairs]
        self._fed = _reached((node for x in sources for node in x.conductors), links)
        self._live = _reached(self._fed, links + [leg for power in powers for leg in power.legs])
        buses = _buses(circuit, sources, linear, self._live)
        self.bus_positions = {bus.name: position for position, bus in enumerate(buses)}
        self.multiports: list[Multiport] = []
        self.positions: dict[str, int] = {}
        """Of the live elements among `multiports`, by key."""
        for element, matrix in zip(linear, matrices, strict=True):
            if not self._live.isdisjoint(element.conductors):
                self.positions[element.key] = len(self.multiports)
                self.multiports.append(self._multiport(circuit, element, matrix))
        self.source, supply = sources[0], self.multiports[0]
        count = self.source.phase_count
        emf_v = np.linalg.lstsq(
            supply.admittance_siemens[:, :count], circuit.injection(self.source)
        )[0]
        source_pu = float(f"{abs(emf_v[0]) / buses[0].phase_v:.10g}")
        self.multiports[0] = replace(supply, injection_a=None)
        self.emf_v = emf_v.astype(np.complex128) / source_pu
        self.feeder = UnbalancedFeeder(tuple(buses), Source(0, source_pu))

    def node(self, named: NamedNode) -> Node:
        """A dead node has the ground's voltage."""
        return (self.bus_positions[named[0]], named[1]) if named in self._live else GROUND

    def is_cut_off(self, power: Power) -> bool:
        """In any of its phases."""
        element = power.element
        phases = element.conductors if power.is_delta else element.conductors[: element.phase_count]
        return any(node[1] >= 0 and node not in self._fed for node in phases)

    def _multiport(
        self, circuit: CompiledCircuit, element: Element, matrix: ComplexArray
    ) -> Multiport:
        port = Multiport(element.definition.name, tuple(map(self.node, element.conductors)), matrix)
        if element.kind == "transformer":
            return replace(port, kind="transformer")
        if element.kind == "vsource":
            return replace(port, kind="source", injection_a=circuit.injection(element))
        if element.kind == "isource":
            return replace(port, injection_a=circuit.injection(element))
        return port


def each_of(make: Callable[[_Given], _Made], given: Iterable[_Given]) -> list[_Made]:
    """Reports the faults of all together."""
    made, faults = [], list[str]()
    for each in given:
        try:
            made.append(make(each))
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(*faults)
    return made


def _sources(circuit: CompiledCircuit, elements: Iterable[Element]) -> list[Element]:
    sources = [element for element in elements if element.kind in ("vsource", "isource")]
    for source in sources:
        if source.is_open:
            raise source.refusal("is open. Close it, or disable it.")
    if not (sources := [source for source in sources if source.kind == "vsource"]):
        raise InputError(f"{circuit.definition('Vsource.source')} is disabled. Enable it.")
    first, hertz = sources[0], circuit.dss.Solution.Frequency()
    if min(circuit.number(first.definition, name) for name in ("pu", "basekv")) <= 0:
        raise first.refusal("gives no voltage, so the feeder is dead. Set its pu, such as 1.")
    if not isclose(circuit.number(first.definition, "frequency"), hertz):
        raise first.refusal("is not at the circuit's frequency. Set DefaultBaseFrequency first.")
    if any(phase < 0 for _, phase in first.terminal(1)):
        raise first.refusal("has a phase on the ground. Check its bus1.")
    return sources


def _links(element: Element, matrix: ComplexArray) -> list[tuple[NamedNode, NamedNode]]:
    nodes = element.conductors
    rows, columns = matrix.nonzero()
    pairs = [
        (nodes[i], nodes[j]) for i, j in zip(rows.tolist(), columns.tolist(), strict=True) if i < j
    ]
    # A control may yet switch it on.
    if element.kind == "capacitor":
        pairs += zip(element.terminal(1), element.terminal(2), strict=False)
    return pairs


def _reached(
    starts: Iterable[NamedNode], links: Iterable[tuple[NamedNode, NamedNode]]
) -> set[NamedNode]:
    """Not through the ground."""
    neighbours = defaultdict(list)
    for one, two in links:
        neighbours[one].append(two)
        neighbours[two].append(one)
    reached, waiting = set[NamedNode](), list(starts)
    while waiting:
        if (node := waiting.pop()) not in reached and node[1] >= 0:
            reached.add(node)
            waiting += neighbours[node]
    return reached


def _buses(
    circuit: CompiledCircuit,
    sources: Sequence[Element],
    elements: Sequence[Element],
    live: set[NamedNode],
) -> list[Bus]:
    """From the sources outwards. Where the script sets no base, it follows from the ratings."""

    def stated_kv(bus: str) -> float:
        circuit.dss.Circuit.SetActiveBus(bus)
        return sqrt(3) * circuit.dss.Bus.kVBase()

    onward: dict[str, list[tuple[Element, str]]] = defaultdict(list)
    for element in elements:
        buses = list(dict.fromkeys(node[0] for node in element.conductors if node in live))
        for near in buses:
            onward[near] += [(element, far) for far in buses]
    base_kv = {}
    for source in sources:
        kv = circuit.number(source.definition, "basekv") * (
            sqrt(3) if source.phase_count == 1 else 1
        )
        base_kv[source.terminal_buses[0]] = stated_kv(source.terminal_buses[0]) or kv
    for near in (reached := list(base_kv)):
        for element, far in onward[near]:
            if far not in base_kv:
                base_kv[far] = stated_kv(far) or base_kv[near] * _ratio(circuit, element, near, far)
                reached.append(far)
    if faults := [
        f"{circuit.master}: bus {bus} has a base of {kv:g} kV. Check the kV before it."
        for bus, kv in base_kv.items()
        if not 1e-3 < kv < 1e4
    ]:
        raise InputError(*faults)
    return [
        Bus(bus, tuple(phase for phase in range(3) if (bus, phase) in live), kv, 0, inf)
        for bus, kv in base_kv.items()
    ]


def _ratio(circuit: CompiledCircuit, element: Element, near: str, far: str) -> float:
    if element.kind != "transformer":
        return 1
    buses = element.terminal_buses
    kvs, line_kv = circuit.numbers(element.definition, "kvs", len(buses)), dict[str, float]()
    for winding, (bus, kv) in enumerate(zip(buses, kvs, strict=True), start=1):
        phases = [phase for _, phase in element.terminal(winding) if 0 <= phase < 3]
        to_neutral = element.phase_count == 1 and len(phases) < 2
        line_kv.setdefault(bus, kv * (sqrt(3) if to_neutral else 1))
    return line_kv[far] / line_kv[near] if line_kv[near] else 0
