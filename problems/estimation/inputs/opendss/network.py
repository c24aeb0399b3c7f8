"""The passive part of an OpenDSS circuit as a feeder."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import inf, isclose, sqrt
from typing import TypeVar

import numpy as np

from hbmo_problems.errors import InputError
from hbmo_problems.estimation.inputs.opendss.branches import (
    Feed,
    as_coupling,
    as_line,
    is_floating,
    outward,
    tap_changer,
)
from hbmo_problems.estimation.inputs.opendss.powers import KINDS, Power, power_of, rating_factors
from hbmo_problems.estimation.model.feeder import (
    Bus,
    Coupling,
    Line,
    Shunt,
    Source,
    TapChanger,
    UnbalancedFeeder,
)
from hbmo_problems.grid.formats.opendss.circuit import (
    PASSIVE_CLASSES,
    POWER_CLASSES,
    CompiledCircuit,
    Element,
)
from hbmo_problems.limits import BUSES, check_count

_Given = TypeVar("_Given")
_Made = TypeVar("_Made")


@dataclass(frozen=True)
class CompiledNetwork:
    feeder: UnbalancedFeeder
    """Without its loads and generators."""
    powers: Sequence[Power]
    source: Element
    feeds: Sequence[Feed]
    coupled: Sequence[Feed]
    """For each of the feeder's transformers."""


def network_of(circuit: CompiledCircuit) -> CompiledNetwork:
    """It changes the circuit's transformers. Raises `InputError`."""
    circuit.rebuild()
    master = circuit.master
    check_count(BUSES, circuit.dss.Circuit.NumBuses(), master, "Estimate one feeder at a time.")
    enabled = list(circuit.enabled(*POWER_CLASSES, *PASSIVE_CLASSES))
    elements = _each(lambda pair: circuit.element(*pair), enabled)
    source = _source_element(circuit, elements)
    passive = [element for element in elements if element.kind in PASSIVE_CLASSES and element.nodes]
    for element in passive:
        if len(element.buses) > 2:
            raise element.refusal("joins three buses, which is not modelled. Use two windings.")
    feeds = outward(source.buses[0], [element for element in passive if len(element.buses) == 2])
    shunts = [element for element in passive if len(element.buses) == 1]
    factors, active = rating_factors(circuit, elements), [e for e in elements if e.kind in KINDS]
    powers = _each(lambda e: power_of(circuit, e, factors.get(e.key, 1)), active)
    buses = _buses(circuit, source, feeds, [*passive, *(power.element for power in powers)])
    at = {bus.name: position for position, bus in enumerate(buses)}
    grounded = [*shunts, *(p.element for p in powers if any(len(leg) == 1 for leg in p.legs))]
    lines, couplings, coupled = _branches(circuit, feeds, buses, grounded)
    fixed = tuple(
        Shunt(at[e.buses[0]], e.phases_at(e.buses[0]), circuit.admittance(e, e.nodes))
        for e in shunts
    )
    supply = _source(circuit, source, buses[0])
    feeder = UnbalancedFeeder(
        tuple(buses), supply, tuple(lines), tuple(couplings), (), (), (), fixed
    )
    return CompiledNetwork(feeder, powers, source, feeds, coupled)


def _each(make: Callable[[_Given], _Made], given: Iterable[_Given]) -> list[_Made]:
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


def _source_element(circuit: CompiledCircuit, elements: Sequence[Element]) -> Element:
    sources = [element for element in elements if element.kind == "vsource"]
    if not sources:
        raise InputError(f"{circuit.definition('Vsource.source')} is disabled. Enable it.")
    source, *others = sources
    if others:
        raise others[0].refusal("is a second source, which is not modelled. Disable it.")
    is_plain = [phase for _, phase in source.conductors] == [0, 1, 2, -1, -1, -1]
    if source.open_terminals or not is_plain:
        raise source.refusal("must be closed, on phases 1, 2 and 3, and grounded. Make it so.")
    if circuit.number(source.definition, "pu") <= 0:
        raise source.refusal("gives no voltage, so the feeder is dead. Set its pu, such as 1.")
    if circuit.text(source.definition, "sequence") != "positive":
        raise source.refusal("is not of positive sequence. Make it so.")
    if not isclose(
        circuit.number(source.definition, "frequency"), circuit.dss.Solution.Frequency()
    ):
        raise source.refusal("is not at the circuit's frequency. Set DefaultBaseFrequency first.")
    return source


def _source(circuit: CompiledCircuit, source: Element, bus: Bus) -> Source:
    kv, pu = (circuit.number(source.definition, name) for name in ("basekv", "pu"))
    impedance_ohm = np.linalg.pinv(circuit.admittance(source, source.nodes)).astype(np.complex128)
    return Source(0, pu * kv / bus.base_kv, impedance_ohm)


def _buses(
    circuit: CompiledCircuit, source: Element, feeds: Sequence[Feed], elements: Sequence[Element]
) -> list[Bus]:
    """Where the script sets no voltage base, it follows from the transformers' ratings."""

    def stated_kv(bus: str) -> float:
        circuit.dss.Circuit.SetActiveBus(bus)
        return sqrt(3) * circuit.dss.Bus.kVBase()

    root = source.buses[0]
    base_kv = {root: stated_kv(root) or circuit.number(source.definition, "basekv")}
    fed = set(source.nodes)
    for feed in feeds:
        fed.update(feed.nodes(feed.far))
        if feed.far not in base_kv:
            base_kv[feed.far] = stated_kv(feed.far) or base_kv[feed.near] * _ratio(circuit, feed)
    faults = [
        f"{element.definition} is cut off from the source, at phase {unfed[0][1] + 1} of bus "
        f"{unfed[0][0]}. Check its bus, or disable it."
        for element in elements
        if (unfed := [node for node in element.nodes if node not in fed])
    ]
    faults += [
        f"{circuit.master}: bus {bus} has a base of {kv:g} kV. Check the kV before it."
        for bus, kv in base_kv.items()
        if not 1e-3 < kv < 1e4
    ]
    if faults:
        raise InputError(*faults)
    return [
        Bus(bus, tuple(phase for phase in range(3) if (bus, phase) in fed), kv, 0, inf)
        for bus, kv in base_kv.items()
    ]


def _ratio(circuit: CompiledCircuit, feed: Feed) -> float:
    element = feed.element
    if element.kind != "transformer":
        return 1
    buses = element.terminal_buses
    kvs, line_kv = circuit.numbers(element.definition, "kvs", len(buses)), dict[str, float]()
    for winding, (bus, kv) in enumerate(zip(buses, kvs, strict=True)):
        to_ground = element.phase_count == 1 and any(
            phase < 0 for _, phase in element.conductors[2 * winding : 2 * winding + 2]
        )
        line_kv.setdefault(bus, kv * (sqrt(3) if to_ground else 1))
    return line_kv[feed.far] / line_kv[feed.near] if line_kv[feed.near] else 0


def _branches(
    circuit: CompiledCircuit,
    feeds: Sequence[Feed],
    buses: Sequence[Bus],
    grounded: Sequence[Element],
) -> tuple[list[Line], list[Coupling], list[Feed]]:
    at = {bus.name: position for position, bus in enumerate(buses)}
    changers = _tap_changers(circuit, feeds)
    nodes = [feed.nodes(feed.near) + feed.nodes(feed.far) for feed in feeds]
    guarded = [circuit.admittance(f.element, n) for f, n in zip(feeds, nodes, strict=True)]
    for feed in feeds:
        if feed.element.kind == "transformer":
            circuit.edit(feed.element.definition, "ppm_antifloat=0")
    circuit.rebuild()
    need_ground = {feed.near: feed.element for feed in feeds} | {e.buses[0]: e for e in grounded}
    lines, couplings, coupled = [], [], []
    for feed, own_nodes, whole in zip(feeds, nodes, guarded, strict=True):
        element, ends = feed.element, (at[feed.near], at[feed.far])
        same_base = buses[ends[0]].base_kv == buses[ends[1]].base_kv
        if same_base and (line := as_line(feed, ends, whole)):
            lines.append(line)
            continue
        bare = circuit.admittance(element, own_nodes)
        if feed.far in need_ground and is_floating(feed, bare):
            raise element.refusal(
                f"feeds {need_ground[feed.far].definition.name} from an ungrounded winding. Only "
                "delta loads at its own bus are modelled there: make the winding a grounded wye."
            )
        couplings.append(as_coupling(feed, ends, bare, whole - bare, changers.get(element.key)))
        coupled.append(feed)
    return lines, couplings, coupled


def _tap_changers(circuit: CompiledCircuit, feeds: Sequence[Feed]) -> dict[str, TapChanger]:
    """By transformer, each of which is left at tap 0."""
    by_key = {feed.element.key: feed for feed in feeds}
    controls = defaultdict(list)
    for _, control in list(circuit.enabled("regcontrol")):
        controls[f"transformer.{circuit.text(control, 'transformer')}".casefold()].append(control)
    changers = {}
    for key, (control, *others) in controls.items():
        if others:
            raise InputError(f"{others[0]} is a second control of one transformer. Disable it.")
        if key not in by_key:
            raise InputError(f"{control} has no transformer that is in service. Disable it.")
        if changer := tap_changer(circuit, control, feed := by_key[key]):
            changers[key] = changer
            circuit.edit(feed.element.definition, f"wdg={feed.far_winding} tap=1")
    circuit.rebuild()
    return changers
