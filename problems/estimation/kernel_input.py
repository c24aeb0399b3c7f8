"""A model as the arrays that the sweep works on."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from math import inf, sqrt
from typing import Any

import numpy as np

from hbmo.arrays import ComplexArray, FloatArray
from hbmo_problems.estimation.feeder import Feeder, Line, Phases
from hbmo_problems.estimation.model import (
    MOST_CONTROL_ACTIONS,
    POWER_TOLERANCE_KW,
    QUANTITIES,
    VOLTAGE_TOLERANCE_PU,
    EstimationModel,
)
from hbmo_problems.estimation.sweep_kernel import (
    GROUND,
    Checks,
    Circuit,
    Entries,
    Indices,
    Legs,
    Relays,
)

_Block = tuple[list[int], ComplexArray]
"""Some nodes, and a matrix over them."""
_Leg = tuple[int, int, int, int, complex]

_ROTATION = np.exp(-2j * np.pi / 3 * np.arange(3))


class _Nodes:
    """The phases of all buses, numbered from the source outwards, and what joins them."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        source = feeder.source
        self.number = {(source.bus, phase): GROUND + 1 + phase for phase in range(3)}
        self.parent = [GROUND] * (GROUND + 1) + [0, 1, 2]
        self.series: list[_Block] = [
            (self.of(source.bus, (0, 1, 2)), source.impedance_ohm / self._base_ohm(source.bus))
        ]
        self.near_shunt: list[_Block] = []
        self.far_shunt: list[_Block] = []
        for branch in feeder.outward_branches():
            near = self.of(branch.from_bus, branch.phases)
            for phase, parent in zip(branch.phases, near, strict=True):
                self.number[branch.to_bus, phase] = len(self.parent)
                self.parent.append(parent)
            far, base_ohm = self.of(branch.to_bus, branch.phases), self._base_ohm(branch.from_bus)
            if isinstance(branch, Line):
                self.series.append((far, branch.impedance_ohm / base_ohm))
                half = 0.5e-6j * base_ohm * branch.susceptance_us.astype(np.complex128)
                self.near_shunt.append((near, half))
                self.far_shunt.append((far, half))
            else:
                identity = np.eye(len(far), dtype=np.complex128)
                self.series.append((far, identity * branch.impedance_ohm / base_ohm))
        self.rotation = np.array([*_ROTATION, 0, *(_ROTATION[phase] for _, phase in self.number)])

    def of(self, bus: int, phases: Phases) -> list[int]:
        return [self.number[bus, phase] for phase in phases]

    def _base_ohm(self, bus: int) -> float:
        return 1000 * self.feeder.buses[bus].phase_kv ** 2


def kernel_input(model: EstimationModel) -> tuple[Circuit, Checks]:
    nodes = _Nodes(model.feeder)
    return _circuit(model, nodes), _checks(model, nodes)


def _indices(values: Iterable[Any]) -> Indices:
    return np.array(list(values), dtype=np.uint32)


def _rows(rows: Iterable[Sequence[float]], width: int) -> FloatArray:
    return np.array(list(rows), dtype=np.float64).reshape(-1, width)


def _entries(blocks: Iterable[_Block]) -> Entries:
    total: dict[tuple[int, int], complex] = defaultdict(complex)
    for nodes, matrix in blocks:
        for i, j in zip(*np.nonzero(matrix), strict=True):
            total[nodes[i], nodes[j]] += matrix[i, j]
    values = np.array(list(total.values()), dtype=np.complex128)
    return Entries(_indices(i for i, _ in total), _indices(j for _, j in total), values)


def _circuit(model: EstimationModel, nodes: _Nodes) -> Circuit:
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
    return Circuit(
        parent=_indices(nodes.parent),
        flat_start=feeder.source.voltage_pu * nodes.rotation,
        series=series,
        shunt=_entries(nodes.near_shunt + nodes.far_shunt),
        legs=Legs(node, other, exponent, factor, np.array([leg[4] for leg in legs], np.complex128)),
        relays=_relays(feeder, nodes),
        first_leg=_indices(np.cumsum([0, *(len(group) for group, _, _ in controlled)])),
        capacitors=_rows(((c.starts_on, c.on_below_pu, c.off_above_pu) for c in banks), 3),
        holds=_rows(((hold.set_pu, hold.min_kvar, hold.max_kvar) for _, hold in holds), 3),
        sensitivity=_sensitivity(nodes, series, held),
        most_actions=MOST_CONTROL_ACTIONS,
    )


def _power_legs(model: EstimationModel, nodes: _Nodes, constant: int) -> Iterable[_Leg]:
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


def _relays(feeder: Feeder, nodes: _Nodes) -> Relays:
    node, regulator, taps, band_pu, compensator_pu = [], [], [], [], []
    for number, unit in enumerate(feeder.transformers):
        phase_kv = feeder.buses[unit.to_bus].phase_kv
        for phase, relay in zip(unit.phases, unit.tap_changers, strict=False):
            base_v = 1000 * phase_kv / relay.pt_ratio
            node.append(nodes.number[unit.to_bus, phase])
            regulator.append(number)
            taps.append((relay.step_pu, relay.min_tap, relay.max_tap, relay.start_tap))
            band_pu.append([(relay.set_v + side * relay.band_v / 2) / base_v for side in (-1, 1)])
            compensator_pu.append(relay.compensator_v / (base_v * relay.ct_primary_a * phase_kv))
    return Relays(
        _indices(node),
        _indices(regulator),
        _rows(taps, 4),
        _rows(band_pu, 2),
        np.array(compensator_pu, dtype=np.complex128),
    )


def _sensitivity(nodes: _Nodes, series: Entries, held: Sequence[list[int]]) -> FloatArray:
    """From the impedance that two controls' paths to the source share, at nominal voltages."""
    paths = np.zeros((len(held), len(nodes.parent)), dtype=np.complex128)
    for path, group in zip(paths, held, strict=True):
        for node in group:
            while node > GROUND:
                path[node], node = nodes.rotation[node], nodes.parent[node]
    shared = (paths[:, series.row].conj() * series.value) @ paths[:, series.column].T
    return np.ascontiguousarray(shared.imag / _rows(([len(group)] for group in held), 1))


def _checks(model: EstimationModel, nodes: _Nodes) -> Checks:
    """Half of each tolerance is used, so that the verifier never rejects what passes here."""
    margin_kw, margin_pu = POWER_TOLERANCE_KW / 2, VOLTAGE_TOLERANCE_PU / 2
    meters, unknowns = model.meters, model.unknowns
    buses = [model.feeder.buses[bus] for bus, _ in nodes.number]
    limited = [line for line in model.feeder.lines if line.max_kw < inf]
    return Checks(
        supply_shunt=_entries(nodes.far_shunt),
        meter_node=_indices(nodes.number[meter.bus, meter.phase] for meter in meters),
        meter_quantity=_indices(QUANTITIES.index(meter.quantity) for meter in meters),
        expected=_rows(
            [(meter.value, sqrt(meter.weight) / meter.sigma) for meter in meters]
            + [(x.mean_kw, sqrt(x.weight) / x.sigma_kw) for x in unknowns],
            2,
        ),
        bounds_kw=_rows(((x.min_kw - margin_kw, x.max_kw + margin_kw) for x in unknowns), 2),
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
