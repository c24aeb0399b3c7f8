"""The feeder of the tables as admittance matrices."""

from collections.abc import Iterator, Mapping
from math import inf

import numpy as np

from hbmo.arrays import ComplexArray
from hbmo_problems.estimation.model.circuit import (
    GROUND,
    CurvedLoad,
    Gauge,
    Multiport,
    NodalCircuit,
    Node,
    Regulator,
    Response,
    Sensor,
    SwitchedBank,
    VoltageHold,
)
from hbmo_problems.estimation.model.feeder import (
    MOST_CONTROL_ACTIONS,
    Line,
    Phases,
    UnbalancedFeeder,
)

_IDEAL_OHM = 1e-12j
_ROTATION = np.exp(-2j * np.pi / 3 * np.arange(3))


def circuit_of(feeder: UnbalancedFeeder, means_kw: Mapping[tuple[str, str], float]) -> NodalCircuit:
    """`means_kw` are the unknowns', by kind and name. The lines follow the source, in order."""
    source, ohm = feeder.source, np.diag([_IDEAL_OHM] * 3)
    elements = [
        Multiport("source", _nodes(source.bus, (0, 1, 2)), _inverse(ohm), "source"),
        *map(_line, feeder.lines),
    ]
    regulators = list(_add_transformers(feeder, elements))
    banks = list(_add_capacitors(feeder, elements))
    holds = [
        VoltageHold(
            _nodes(unit.bus, control.phases),
            control.set_pu * feeder.buses[unit.bus].phase_v,
            control.min_kvar,
            control.max_kvar,
        )
        for unit in feeder.generators
        for control in unit.controls
    ]
    emf_v, loads = feeder.buses[source.bus].phase_v * _ROTATION, list(_loads(feeder, means_kw))
    return NodalCircuit(elements, emf_v, loads, regulators, banks, MOST_CONTROL_ACTIONS, holds)


def _nodes(bus: int, phases: Phases) -> tuple[Node, ...]:
    return tuple((bus, phase) for phase in phases)


def _inverse(matrix: ComplexArray) -> ComplexArray:
    return np.linalg.inv(matrix).astype(np.complex128)


def _line(line: Line) -> Multiport:
    series = _inverse(line.impedance_ohm)
    own = series + 0.5e-6j * line.susceptance_us
    nodes = _nodes(line.from_bus, line.phases) + _nodes(line.to_bus, line.phases)
    return Multiport("line", nodes, np.block([[own, -series], [-series, own]]))


def _add_transformers(feeder: UnbalancedFeeder, elements: list[Multiport]) -> Iterator[Regulator]:
    """An element for each phase. A position in the table serves as the delay."""
    for position, unit in enumerate(feeder.transformers):
        far_v = feeder.buses[unit.to_bus].phase_v
        turns = feeder.buses[unit.from_bus].phase_v / far_v
        near, across, far = (
            np.array(matrix, dtype=np.complex128) / unit.impedance_ohm
            for matrix in ([[1, 0], [0, 0]], [[0, -turns], [-turns, 0]], [[0, 0], [0, turns**2]])
        )
        for at, phase in enumerate(unit.phases):
            nodes, element = ((unit.from_bus, phase), (unit.to_bus, phase)), len(elements)
            elements.append(Multiport(unit.name, nodes, near + across + far, "transformer"))
            if unit.tap_changers:
                changer = unit.tap_changers[at]
                gauge = Gauge("v", [Sensor(nodes[1], GROUND, (element, 1))])
                tap_v = changer.step_pu * far_v / changer.pt_ratio
                yield Regulator(
                    unit.name, (phase,), element, (across, far), changer, gauge, tap_v, position
                )


def _add_capacitors(feeder: UnbalancedFeeder, elements: list[Multiport]) -> Iterator[SwitchedBank]:
    """They act after the regulators."""
    for delay, bank in enumerate(feeder.capacitors, start=len(feeder.transformers)):
        nodes, phase_v = _nodes(bank.bus, bank.phases), feeder.buses[bank.bus].phase_v
        siemens = 1000j * bank.q_kvar / len(nodes) / phase_v**2 * np.eye(len(nodes), dtype=complex)
        elements.append(Multiport(bank.name, nodes, 0 * siemens))
        yield SwitchedBank(
            *(bank.name, bank.phases, len(elements) - 1, [siemens], int(bank.starts_on)),
            kvar=bank.q_kvar,
            gauge=Gauge("v", [Sensor(node) for node in nodes]),
            on=bank.on_below_pu * phase_v or -inf,
            off=bank.off_above_pu * phase_v,
            on_delay_s=delay,
            off_delay_s=delay,
        )


def _loads(
    feeder: UnbalancedFeeder, means_kw: Mapping[tuple[str, str], float]
) -> Iterator[CurvedLoad]:
    def curved(
        kind: str, name: str, bus: int, phases: Phases, kva: complex, exponent: int
    ) -> CurvedLoad:
        node, other, *_ = *_nodes(bus, phases), GROUND
        rated_v = feeder.buses[bus].phase_v if other == GROUND else 1000 * feeder.buses[bus].base_kv
        unknown = name if (kind, name) in means_kw else None
        share = kva / means_kw.get((kind, name), 1)
        return CurvedLoad(name, unknown, (node, other), rated_v, share, Response(exponent))

    for load in feeder.loads:
        yield curved("load", load.name, load.bus, load.phases, load.power_kva, load.exponent)
    for unit in feeder.generators:
        for phase, power_kva in zip(unit.phases, unit.power_kva, strict=True):
            yield curved("dg", unit.name, unit.bus, (phase,), -power_kva, 0)
