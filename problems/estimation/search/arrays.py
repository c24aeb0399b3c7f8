"""A model's controls, meters and limits as the tables that the kernel works on."""

from collections.abc import Iterable, Iterator, Sequence
from math import inf, sqrt
from typing import NamedTuple, get_args, get_type_hints

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray
from hbmo_problems.estimation.model import (
    POWER_TOLERANCE_KW,
    VOLTAGE_TOLERANCE_PU,
    EstimationModel,
    Meter,
)
from hbmo_problems.estimation.model.circuit import (
    GROUND,
    CurvedLoad,
    Gauge,
    Node,
    Pick,
    Response,
    Sensor,
)
from hbmo_problems.estimation.search.equations import (
    Assembly,
    Equations,
    NodalSystem,
    Port,
    Records,
    records,
)

VOLTS, AMPS, KW, KVAR, POWER_FACTOR = range(5)
MEAN, MAX, MIN = range(3)

_QUANTITIES = get_args(get_type_hints(Gauge)["quantity"])
_METERED = {"v_pu": VOLTS, "i_a": AMPS, "p_kw": KW, "q_kvar": KVAR}


class GaugeRow(NamedTuple):
    first_port: int
    end_port: int
    quantity: int
    pick: int
    span: float
    """At most how far it moves if the loads' voltages move by 1 pu."""


class ControlRow(NamedTuple):
    """What regulators and banks have alike. A position is a tap, or a count of steps."""

    gauge: int
    start: float
    lowest: float
    highest: float
    first_witness: int
    end_witness: int


class RelayRow(NamedTuple):
    """In the relay's volts. Both compensations are for each ampere."""

    step_pu: float
    per_volt: float
    set_v: float
    half_band_v: float
    limit_v: float
    tap_v: float
    compensator: complex
    impedance: float
    delay_s: float
    first_move: int
    last_move: int


class BankRow(NamedTuple):
    first_term: int
    on: float
    off: float
    on_delay_s: float
    off_delay_s: float
    override: int
    min_v: float
    max_v: float
    first_kvar: float
    later_kvar: float
    phase_step_kvar: float


class HoldRow(NamedTuple):
    gauge: int
    set_v: float
    min_kvar: float
    max_kvar: float


class Controls(NamedTuple):
    """The rows of `positions` are for the relays, and then the banks."""

    ports: int
    tappings: Records
    gauges: Records
    positions: Records
    relays: Records
    moves: FloatArray
    banks: Records
    holds: Records
    most_actions: int
    gross_kva: float


class MeterRow(NamedTuple):
    port: int
    quantity: int
    unit: float
    value: float
    scale: float
    """Of its residual."""


class GeneRow(NamedTuple):
    mean: float
    scale: float
    low: float
    high: float


class VoltageLimit(NamedTuple):
    port: int
    per_volt: float
    min_pu: float
    max_pu: float


class FlowLimit(NamedTuple):
    first_port: int
    end_port: int
    max_kw: float


class Checks(NamedTuple):
    """What is read from a solved circuit.

    Limits include half of their tolerance, so that the verifier never rejects what passes here.
    """

    ports: int
    tappings: Records
    meters: Records
    witnesses: Records
    """For each control, the meters that tell its position."""
    genes: Records
    voltage_limits: Records
    flow_limits: Records


class FeederTables(NamedTuple):
    equations: Equations
    assembly: Assembly
    controls: Controls
    checks: Checks
    source_pu: float
    """A last gene may take its place."""


class Admittance:
    """A real 2 by 2 block, as the currents that it gives for the voltages 1 and j."""

    one: complex
    j: complex


class Workspace(NamedTuple):
    """The kernel's memory. What it keeps between calls depends on the model alone."""

    factors: FloatArray
    """That scale the loads: 1, the kvar of each hold and the unknowns; then the source's pu."""
    state: ComplexArray
    across: ComplexArray
    """The voltage of each load."""
    moves: ComplexArray
    """Of those, in the latest iteration."""
    last_step: FloatArray
    """The largest of the moves in pu, or inf if the equations have changed since."""
    confined: BoolArray
    slopes: Records
    """How much of each load the matrix holds."""
    factored: Records
    gauged: ComplexArray
    read: ComplexArray
    """The voltage and current of each port: of the controls, and of the checks."""
    previous: FloatArray
    positions: FloatArray
    wanted: FloatArray
    shortfalls: FloatArray
    """Of the held voltages."""
    coefficients: FloatArray


class Prepared(NamedTuple):
    """What the kernel finds once, at the means."""

    is_ready: BoolArray
    across: ComplexArray
    """Where every candidate starts."""
    unswitched: Records
    """The switched slots, without the controls' terms, before their own elimination."""
    sensitivity: FloatArray
    """Roughly, how each held voltage rises with each controlled kvar."""


def feeder_tables(model: EstimationModel) -> FeederTables:
    circuit, buses = model.circuit, model.feeder.buses
    held = [
        (CurvedLoad("", None, (node, GROUND), buses[node[0]].phase_v, -1j, Response(0)), factor)
        for factor, hold in enumerate(circuit.holds, start=1)
        for node in hold.nodes
    ]
    genes = enumerate(model.unknowns, start=1 + len(circuit.holds))
    factor_of: dict[str | None, int] = {unknown.name: factor for factor, unknown in genes}
    scaled = [(load, factor_of.get(load.unknown, 0)) for load in circuit.loads] + held
    system = NodalSystem(circuit, [load for load, _ in scaled], buses)
    gauges, read = _Gauges(model, system), _ReadPorts(model, system)
    meters = records(MeterRow, map(read.meter, model.meters))
    witnesses = [*model.tap_witnesses, *model.step_witnesses]
    positions = records(ControlRow, _positions(model, gauges, witnesses))
    relays, banks = records(RelayRow, _relays(model)), records(BankRow, _banks(model, gauges))
    holds = [
        HoldRow(gauges.add(Gauge("v", list(map(Sensor, x.nodes)))), x.set_v, x.min_kvar, x.max_kvar)
        for x in circuit.holds
    ]
    limits = records(VoltageLimit, read.voltage_limits()), records(FlowLimit, read.flow_limits())
    equations, assembly, for_controls, for_checks = system.tables(
        [factor for _, factor in scaled],
        1 + len(circuit.holds) + len(model.unknowns),
        gauges.ports,
        read.ports,
    )
    moves = np.array([move for x in circuit.regulators for move in x.moves], dtype=np.float64)
    controls = Controls(
        *(
            len(gauges.ports),
            for_controls,
            records(GaugeRow, gauges.rows),
            positions,
            relays,
            moves,
            banks,
        ),
        holds=records(HoldRow, holds),
        most_actions=circuit.most_actions,
        gross_kva=gauges.gross_kva,
    )
    witnessing = meters[[meter for each in witnesses for meter in each]]
    checks = Checks(
        len(read.ports), for_checks, meters, witnessing, records(GeneRow, _genes(model)), *limits
    )
    return FeederTables(
        equations, assembly, controls, checks, float(model.feeder.source.voltage_pu)
    )


def new_memory(tables: FeederTables) -> tuple[Workspace, Prepared]:
    equations, controls, checks = tables.equations, tables.controls, tables.checks
    legs, holds = len(equations.legs), len(controls.holds)
    variables = len(equations.first_coupled) - 1
    terms = (
        1 + 2 * len(controls.relays) + controls.positions["highest"][len(controls.relays) :].sum()
    )

    def admittances(count: int) -> Records:
        return np.zeros(count, records(Admittance, ()).dtype)

    work = Workspace(
        factors=np.ones(equations.source_factor + 1),
        state=np.zeros(variables + legs, np.complex128),
        across=np.zeros(legs, np.complex128),
        moves=np.zeros(legs, np.complex128),
        last_step=np.zeros(1),
        confined=np.zeros(legs, bool),
        slopes=admittances(legs),
        factored=admittances(2 * len(equations.coupled) + variables),
        gauged=np.zeros(2 * controls.ports, np.complex128),
        read=np.zeros(2 * checks.ports, np.complex128),
        previous=np.zeros(len(controls.positions)),
        positions=np.zeros(len(controls.positions)),
        wanted=np.zeros(len(controls.positions)),
        shortfalls=np.zeros(holds),
        coefficients=np.ones(int(terms)),
    )
    unswitched = admittances(len(tables.assembly.switched_slots))
    return work, Prepared(
        np.zeros(1, bool), work.across.copy(), unswitched, np.zeros((holds, holds))
    )


class _Gauges:
    """What the controls measure, and the ports for it."""

    def __init__(self, model: EstimationModel, system: NodalSystem) -> None:
        self._buses, self._system = model.feeder.buses, system
        most_kw: dict[str | None, float] = {
            x.name: max(-x.min_kw, x.max_kw) for x in model.unknowns
        }
        loads = (abs(load.power_kva) * most_kw.get(load.unknown, 1) for load in model.circuit.loads)
        self.gross_kva = 1.0 + sum(loads) + sum(bank.kvar for bank in model.circuit.banks)
        self.ports: list[Port] = []
        self.rows: list[GaugeRow] = []

    def add(self, gauge: Gauge) -> int:
        first, base_v = len(self.ports), self._buses[gauge.sensors[0].node[0]].phase_v
        self.ports += [
            Port(node, other, ((self._system.row_of(*conductor), 1),) if conductor else ())
            for node, other, conductor in gauge.sensors
        ]
        spans = {"v": base_v, "a": 1000 * self.gross_kva / base_v, "pf": inf}
        quantity, pick = _QUANTITIES.index(gauge.quantity), get_args(Pick).index(gauge.pick)
        span = spans.get(gauge.quantity, self.gross_kva)
        self.rows.append(GaugeRow(first, len(self.ports), quantity, pick, span))
        return len(self.rows) - 1


class _ReadPorts:
    """The ports of the meters and the limits."""

    def __init__(self, model: EstimationModel, system: NodalSystem) -> None:
        self._model, self._system = model, system
        self.ports: list[Port] = []
        self._known: dict[Port, int] = {}

    def meter(self, meter: Meter) -> MeterRow:
        node, unit = (meter.bus, meter.phase), 1.0
        if meter.quantity == "v_pu":
            port, unit = Port(node), 1 / self._model.feeder.buses[meter.bus].phase_v
        elif meter.element:
            port = Port(node, GROUND, self._system.entering(meter.element, node))
        else:
            port = self._supplied(node)
        scale = sqrt(meter.weight) / meter.sigma
        return MeterRow(self._shared(port), _METERED[meter.quantity], unit, meter.value, scale)

    def voltage_limits(self) -> Iterator[VoltageLimit]:
        margin = VOLTAGE_TOLERANCE_PU / 2
        for number, bus in enumerate(self._model.feeder.buses):
            for phase in bus.phases if bus.min_pu > 0 or bus.max_pu < inf else ():
                port = self._shared(Port((number, phase)))
                yield VoltageLimit(port, 1 / bus.phase_v, bus.min_pu - margin, bus.max_pu + margin)

    def flow_limits(self) -> Iterator[FlowLimit]:
        for line in self._model.feeder.lines:
            if line.max_kw < inf:
                first = len(self.ports)
                self.ports += [self._supplied((line.to_bus, phase)) for phase in line.phases]
                yield FlowLimit(first, len(self.ports), line.max_kw + POWER_TOLERANCE_KW / 2)

    def _supplied(self, node: Node) -> Port:
        conductors = self._model.paths.conductors.get(node, ())
        return Port(node, GROUND, tuple((self._system.row_of(*each), -1) for each in conductors))

    def _shared(self, port: Port) -> int:
        if port not in self._known:
            self._known[port] = len(self.ports)
            self.ports.append(port)
        return self._known[port]


def _positions(
    model: EstimationModel, gauges: _Gauges, witnesses: Sequence[Sequence[int]]
) -> Iterator[ControlRow]:
    ranges = [
        (x.gauge, x.changer.start_tap, x.changer.min_tap, x.changer.max_tap)
        for x in model.circuit.regulators
    ]
    ranges += [(x.gauge, x.start_steps, 0, len(x.step_siemens)) for x in model.circuit.banks]
    first = 0
    for (gauge, start, lowest, highest), meters in zip(ranges, witnesses, strict=True):
        yield ControlRow(gauges.add(gauge), start, lowest, highest, first, first + len(meters))
        first += len(meters)


def _relays(model: EstimationModel) -> Iterator[RelayRow]:
    first_move = 0
    for regulator in model.circuit.regulators:
        changer = regulator.changer
        yield RelayRow(
            step_pu=changer.step_pu,
            per_volt=1 / changer.pt_ratio,
            set_v=changer.set_v,
            half_band_v=changer.band_v / 2,
            limit_v=regulator.limit_v,
            tap_v=regulator.tap_v,
            compensator=changer.compensator_v / changer.ct_primary_a,
            impedance=regulator.impedance_v / changer.ct_primary_a,
            delay_s=regulator.delay_s,
            first_move=first_move,
            last_move=first_move + len(regulator.moves) - 1,
        )
        first_move += len(regulator.moves)


def _banks(model: EstimationModel, gauges: _Gauges) -> Iterator[BankRow]:
    first_term = 1 + 2 * len(model.circuit.regulators)
    for bank in model.circuit.banks:
        yield BankRow(
            *(first_term, bank.on, bank.off, bank.on_delay_s, bank.off_delay_s),
            override=gauges.add(bank.override) if bank.override else 0,
            min_v=bank.min_v if bank.override else -inf,
            max_v=bank.max_v if bank.override else inf,
            first_kvar=bank.least_kvar[0],
            later_kvar=bank.least_kvar[1],
            phase_step_kvar=bank.phase_step_kvar,
        )
        first_term += len(bank.step_siemens)


def _genes(model: EstimationModel) -> Iterable[GeneRow]:
    for x in model.priors:
        margin = (POWER_TOLERANCE_KW if x.unit == "kW" else VOLTAGE_TOLERANCE_PU) / 2
        yield GeneRow(x.mean, sqrt(x.weight) / x.sigma, x.low - margin, x.high + margin)
