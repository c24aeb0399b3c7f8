"""A model as the arrays that the sweep works on.

A node is one phase of a bus. Voltages are in per unit and the power base is 1 kVA.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hbmo.arrays import ComplexArray, FloatArray
from hbmo_problems.estimation.model import (
    MOST_CONTROL_ACTIONS,
    POWER_TOLERANCE_KW,
    QUANTITIES,
    VOLTAGE_TOLERANCE_PU,
    EstimationModel,
    meter_zones,
)
from hbmo_problems.estimation.model.feeder import (
    Coupling,
    Line,
    Phases,
    Transformer,
    UnbalancedFeeder,
    relays_of,
)

GROUND = 3
"""The nodes before it are the source's ideal voltages. Those after it follow their parents."""

# Unsigned, which spares each look-up the test for a negative index.
Indices = NDArray[np.uint32]

_Leg = tuple[int, int, int, int, complex]

Block = tuple[list[int], ComplexArray]
"""Some nodes, and a matrix over them."""

_ROTATION = np.exp(-2j * np.pi / 3 * np.arange(3))
_ROUNDING = 1e-14


class SweepCircuit(NamedTuple):
    parent: Indices
    unloaded: ComplexArray
    """Each node's voltage with no load, for 1 pu at the source."""
    source_pu: float
    estimates_source: bool
    """If so, the last gene takes the place of `source_pu`."""
    links: Entries
    """By row: what a node takes of other voltages, where its parent is the ground."""
    first_link: Indices
    series: Entries
    shunt: Entries
    legs: Legs
    curved: CurvedLegs
    relays: Relays
    first_leg: Indices
    """Of each capacitor and then each voltage control, and the end of the last."""
    capacitors: FloatArray
    """Rows of the first state, and the voltages for switching on and off."""
    holds: FloatArray
    """For each voltage control, its set voltage and its lowest and highest kvar."""
    sensitivity: FloatArray
    """Roughly, how each held voltage rises with each controlled kvar."""
    most_actions: int


class SweepChecks(NamedTuple):
    """What is read from a solved circuit. Limits include their margins."""

    supply_shunt: Entries
    """At each node, the part of the shunt that belongs to the line that feeds it."""
    meter_node: Indices
    meter_quantity: Indices
    expected: FloatArray
    """For each meter and then each gene, its value and the scale of its residual."""
    bounds: FloatArray
    voltage_limits_pu: FloatArray
    limited_nodes: Indices
    """Three for each line with a limit, filled up with the ground."""
    max_kw: FloatArray


class Entries(NamedTuple):
    """A sparse matrix over the nodes."""

    row: Indices
    column: Indices
    value: ComplexArray


class Legs(NamedTuple):
    """Each draws power * factor * |V| ** exponent, from `node` to `other`."""

    node: Indices
    other: Indices
    exponent: Indices
    factor: Indices
    """The factors are the capacitors' states, the controlled kvar, 1, and the genes."""
    power: ComplexArray


class CurvedLegs(NamedTuple):
    """Each has a row of its rated voltage and then the fields of its `Response`."""

    node: Indices
    other: Indices
    factor: Indices
    power: ComplexArray
    curve: FloatArray


class Relays(NamedTuple):
    """One for each regulated phase. Each has a row of step, lowest, highest and first tap."""

    node: Indices
    sensed: Indices
    regulator: Indices
    """Those with the same number act together."""
    most_taps: Indices
    """In one action of OpenDSS's rule, or 0 for the rule of the tables."""
    tap_pu: FloatArray
    """The voltage that the relay expects of one tap."""
    first_meter: Indices
    zone_meters: Indices
    """From a relay's `first_meter` to the next one's, the voltage meters that tell its tap."""
    taps: FloatArray
    band_pu: FloatArray
    compensator_pu: ComplexArray


def sweep_arrays(model: EstimationModel) -> tuple[SweepCircuit, SweepChecks]:
    nodes = Nodes(model.feeder)
    return _circuit(model, nodes), _checks(model, nodes)


class Nodes:
    """The phases of all buses, numbered from the source outwards, and what joins them."""

    def __init__(self, feeder: UnbalancedFeeder) -> None:
        self.feeder = feeder
        source = feeder.source
        self.number = {(source.bus, phase): GROUND + 1 + phase for phase in range(3)}
        self.parent = [GROUND] * (GROUND + 1) + [0, 1, 2]
        self._unloaded = [*_ROTATION, 0, *_ROTATION]
        self.links: list[tuple[int, int, complex]] = []
        self.series: list[Block] = [
            (self.of(source.bus, (0, 1, 2)), source.impedance_ohm / self._base_ohm(source.bus))
        ]
        self.shunt: list[Block] = []
        self.far_shunt: list[Block] = []
        for branch in feeder.outward_branches():
            if isinstance(branch, Coupling):
                self._couple(branch)
            else:
                self._extend(branch)
        for shunt in feeder.shunts:
            admittance = shunt.admittance_siemens * self._base_ohm(shunt.bus)
            self.shunt.append((self.of(shunt.bus, shunt.phases), admittance))
        self.rotation = np.array(self._unloaded)
        """Each node's voltage with no load, for 1 pu at the source."""

    def of(self, bus: int, phases: Phases) -> list[int]:
        return [self.number[bus, phase] for phase in phases]

    def _extend(self, branch: Line | Transformer) -> None:
        near = self.of(branch.from_bus, branch.phases)
        for phase, parent in zip(branch.phases, near, strict=True):
            self._add(branch.to_bus, phase, parent, self._unloaded[parent])
        far, base_ohm = self.of(branch.to_bus, branch.phases), self._base_ohm(branch.from_bus)
        if isinstance(branch, Line):
            self.series.append((far, branch.impedance_ohm / base_ohm))
            half = 0.5e-6j * base_ohm * branch.susceptance_us.astype(np.complex128)
            self.shunt.append((near, half))
            self.far_shunt.append((far, half))
        else:
            identity = np.eye(len(far), dtype=np.complex128)
            self.series.append((far, identity * branch.impedance_ohm / base_ohm))

    def _couple(self, branch: Coupling) -> None:
        near, buses = self.of(branch.from_bus, branch.from_phases), self.feeder.buses
        gains = branch.gain * buses[branch.from_bus].base_kv / buses[branch.to_bus].base_kv
        for phase, row in zip(branch.phases, gains, strict=True):
            taken = [(n, gain) for n, gain in zip(near, row, strict=True) if abs(gain) > _ROUNDING]
            self.links += [(len(self.parent), node, gain) for node, gain in taken]
            self._add(branch.to_bus, phase, GROUND, sum(g * self._unloaded[n] for n, g in taken))
        far, base_ohm = self.of(branch.to_bus, branch.phases), self._base_ohm(branch.to_bus)
        self.series.append((far, branch.impedance_ohm / base_ohm))
        self.shunt.append((near, branch.near_siemens * self._base_ohm(branch.from_bus)))
        self.far_shunt.append((far, branch.far_siemens * base_ohm))

    def _add(self, bus: int, phase: int, parent: int, unloaded: complex) -> None:
        self.number[bus, phase] = len(self.parent)
        self.parent.append(parent)
        self._unloaded.append(unloaded)

    def _base_ohm(self, bus: int) -> float:
        return 1000 * self.feeder.buses[bus].phase_kv ** 2


def _indices(values: Iterable[Any]) -> Indices:
    return np.array(list(values), dtype=np.uint32)


def _rows(rows: Iterable[Sequence[float]], width: int) -> FloatArray:
    return np.array(list(rows), dtype=np.float64).reshape(-1, width)


def _entries(blocks: Iterable[Block]) -> Entries:
    total: dict[tuple[int, int], complex] = defaultdict(complex)
    for nodes, matrix in blocks:
        for i, j in zip(*np.nonzero(matrix), strict=True):
            total[nodes[i], nodes[j]] += matrix[i, j]
    values = np.array(list(total.values()), dtype=np.complex128)
    return Entries(_indices(i for i, _ in total), _indices(j for _, j in total), values)


def _circuit(model: EstimationModel, nodes: Nodes) -> SweepCircuit:
    feeder, banks = model.feeder, model.feeder.capacitors
    holds = [(unit.bus, control) for unit in feeder.generators for control in unit.controls]
    held = [nodes.of(bus, control.phases) for bus, control in holds]
    controlled = [
        *((nodes.of(c.bus, c.phases), 2, c.q_kvar / len(c.phases)) for c in banks),
        *((group, 0, 1.0) for group in held),
    ]
    legs: list[_Leg] = [
        (node, GROUND, exponent, factor, -1j * q_kvar)
        for factor, (group, exponent, q_kvar) in enumerate(controlled)
        for node in group
    ]
    legs += _power_legs(model, nodes, len(controlled))
    node, other, exponent, factor = (_indices(leg[part] for leg in legs) for part in range(4))
    series = _entries(nodes.series)
    linked = _indices(link[0] for link in nodes.links)
    gains = np.array([link[2] for link in nodes.links], dtype=np.complex128)
    return SweepCircuit(
        parent=_indices(nodes.parent),
        unloaded=nodes.rotation,
        source_pu=float(feeder.source.voltage_pu),
        estimates_source=model.source_prior is not None,
        links=Entries(linked, _indices(link[1] for link in nodes.links), gains),
        first_link=_indices(np.searchsorted(linked, np.arange(len(nodes.parent) + 1))),
        series=series,
        shunt=_entries(nodes.shunt + nodes.far_shunt),
        legs=Legs(node, other, exponent, factor, np.array([leg[4] for leg in legs], np.complex128)),
        curved=_curved_legs(model, nodes, len(controlled)),
        relays=_relays(model, nodes),
        first_leg=_indices(np.cumsum([0, *(len(group) for group, _, _ in controlled)])),
        capacitors=_rows(((c.starts_on, c.on_below_pu, c.off_above_pu) for c in banks), 3),
        holds=_rows(((hold.set_pu, hold.min_kvar, hold.max_kvar) for _, hold in holds), 3),
        sensitivity=_sensitivity(nodes, series, held),
        most_actions=MOST_CONTROL_ACTIONS,
    )


def _power_legs(model: EstimationModel, nodes: Nodes, constant: int) -> Iterable[_Leg]:
    """Loads and generators. `constant` is the place of the factor that is always 1."""
    scaled = {
        (unknown.kind, unknown.name): (factor, unknown.mean_kw)
        for factor, unknown in enumerate(model.unknowns, start=constant + 1)
    }
    for load in model.feeder.loads:
        factor, mean_kw = scaled.get(("load", load.name), (constant, 1.0))
        node, other, *_ = *nodes.of(load.bus, load.phases), GROUND
        rated_pu = 1.0 if other == GROUND else sqrt(3)
        yield node, other, load.exponent, factor, load.power_kva / mean_kw / rated_pu**load.exponent
    for unit in model.feeder.generators:
        factor, mean_kw = scaled.get(("dg", unit.name), (constant, 1.0))
        for node, power_kva in zip(nodes.of(unit.bus, unit.phases), unit.power_kva, strict=True):
            yield node, GROUND, 0, factor, -power_kva / mean_kw


def _curved_legs(model: EstimationModel, nodes: Nodes, constant: int) -> CurvedLegs:
    scaled: dict[str | None, tuple[int, float]] = {None: (constant, 1.0)}
    for factor, unknown in enumerate(model.unknowns, start=constant + 1):
        scaled[unknown.name] = factor, unknown.mean_kw
    loads, buses = model.feeder.curved_loads, model.feeder.buses
    ends = [(*nodes.of(load.bus, load.phases), GROUND) for load in loads]
    return CurvedLegs(
        _indices(pair[0] for pair in ends),
        _indices(pair[1] for pair in ends),
        _indices(scaled[load.unknown][0] for load in loads),
        np.array([load.power_kva / scaled[load.unknown][1] for load in loads], np.complex128),
        _rows(((x.rated_kv / buses[x.bus].phase_kv, *x.response) for x in loads), 9),
    )


def _relays(model: EstimationModel, nodes: Nodes) -> Relays:
    relays, zones = relays_of(model.feeder), meter_zones(model)
    sensed, most_taps, tap_pu, taps, band_pu, compensator_pu = [], [], [], [], [], []
    for relay in relays:
        changer, control = relay.changer, relay.changer.control
        phase_kv = model.feeder.buses[relay.bus].phase_kv
        base_v = 1000 * phase_kv / changer.pt_ratio
        sensed.append(nodes.number[relay.bus, relay.sensed_phase])
        most_taps.append(control.most_taps if control else 0)
        tap_pu.append(changer.step_pu * (control.winding_v / (1000 * phase_kv) if control else 1))
        taps.append((changer.step_pu, changer.min_tap, changer.max_tap, changer.start_tap))
        band_pu.append([(changer.set_v + side * changer.band_v / 2) / base_v for side in (-1, 1)])
        compensator_pu.append(changer.compensator_v / (base_v * changer.ct_primary_a * phase_kv))
    metered = [zones.get(relay.unit, []) for relay in relays]
    return Relays(
        node=_indices(nodes.number[relay.bus, relay.phase] for relay in relays),
        sensed=_indices(sensed),
        regulator=_indices(np.unique([relay.turn for relay in relays], return_inverse=True)[1]),
        most_taps=_indices(most_taps),
        tap_pu=np.array(tap_pu, dtype=np.float64),
        first_meter=_indices(np.cumsum([0, *map(len, metered)])),
        zone_meters=_indices(meter for zone in metered for meter in zone),
        taps=_rows(taps, 4),
        band_pu=_rows(band_pu, 2),
        compensator_pu=np.array(compensator_pu, dtype=np.complex128),
    )


def _sensitivity(nodes: Nodes, series: Entries, held: Sequence[list[int]]) -> FloatArray:
    """From the impedance that two controls' paths to the source share, at nominal voltages."""
    paths = np.zeros((len(held), len(nodes.parent)), dtype=np.complex128)
    for path, group in zip(paths, held, strict=True):
        for node in group:
            while node > GROUND:
                path[node], node = nodes.rotation[node], nodes.parent[node]
    shared = (paths[:, series.row].conj() * series.value) @ paths[:, series.column].T
    return np.ascontiguousarray(shared.imag / _rows(([len(group)] for group in held), 1))


def _checks(model: EstimationModel, nodes: Nodes) -> SweepChecks:
    """Half of each tolerance is used, so that the verifier never rejects what passes here."""
    margin_kw, margin_pu = POWER_TOLERANCE_KW / 2, VOLTAGE_TOLERANCE_PU / 2
    meters, priors = model.meters, model.priors
    margins = {"kW": margin_kw, "pu": margin_pu}
    buses = [model.feeder.buses[bus] for bus, _ in nodes.number]
    limited = [line for line in model.feeder.lines if line.max_kw < inf]
    return SweepChecks(
        supply_shunt=_entries(nodes.far_shunt),
        meter_node=_indices(nodes.number[meter.bus, meter.phase] for meter in meters),
        meter_quantity=_indices(QUANTITIES.index(meter.quantity) for meter in meters),
        expected=_rows(
            [(meter.value, sqrt(meter.weight) / meter.sigma) for meter in meters]
            + [(x.mean, sqrt(x.weight) / x.sigma) for x in priors],
            2,
        ),
        bounds=_rows(((x.low - margins[x.unit], x.high + margins[x.unit]) for x in priors), 2),
        voltage_limits_pu=_rows(
            [(0, inf)] * (GROUND + 1)
            + [(bus.min_pu - margin_pu, bus.max_pu + margin_pu) for bus in buses],
            2,
        ),
        limited_nodes=_indices(
            [*nodes.of(line.to_bus, line.phases), GROUND, GROUND][:3] for line in limited
        ).reshape(-1, 3),
        max_kw=np.array([line.max_kw + margin_kw for line in limited], dtype=np.float64),
    )
