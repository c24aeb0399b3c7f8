"""A feeder's power flow by OpenDSS, with its controls held where the caller puts them.

Commands hold only numbers and names made from positions, never a user's text. None writes a file.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hbmo.arrays import ComplexArray, FloatArray
from hbmo_problems.estimation.model import Meter
from hbmo_problems.estimation.model.feeder import Line, Phases, Transformer, UnbalancedFeeder
from hbmo_problems.grid.formats.opendss.circuit import complexes

_LOAD_MODELS = {0: 1, 1: 5, 2: 2}
_IDEAL_OHM = 1e-9
_RATING_KVA = 1000
_FREQUENCY_HZ = 60
_TOLERANCE_PU = 1e-10
_MOST_ITERATIONS = 500


@dataclass(frozen=True)
class PhaseFlow:
    """A row for each bus and a column for each phase, with 0 where there is none."""

    voltage_v: ComplexArray
    supply_a: ComplexArray
    """The current that a bus's supply delivers into it."""
    vm_pu: FloatArray
    element_a: Mapping[tuple[str, int, int], complex] = field(default_factory=dict)
    """For meters that name an element, the current into it from a bus and phase."""

    @property
    def supply_kva(self) -> ComplexArray:
        return self.voltage_v * self.supply_a.conj() / 1000

    def readings(self, meters: Sequence[Meter]) -> FloatArray:
        return np.array([self._reading(meter) for meter in meters], dtype=np.float64)

    def _reading(self, meter: Meter) -> float:
        node = meter.bus, meter.phase
        amps = self.element_a[meter.element, *node] if meter.element else self.supply_a[node]
        kva = self.voltage_v[node] * amps.conjugate() / 1000
        values = {"v_pu": self.vm_pu[node], "p_kw": kva.real, "q_kvar": kva.imag, "i_a": abs(amps)}
        return values[meter.quantity]


class NoStateError(Exception):
    """The message says why the feeder has no state."""


class OpenDssCircuit:
    """For use within one task of `with_engine`. It replaces the context's last circuit."""

    def __init__(self, dss: Any, feeder: UnbalancedFeeder) -> None:
        self._feeder, self._dss = feeder, dss
        self._dss.Commands("\n".join(_script(feeder)))
        self._dss.Solution.BuildYMatrix(2, True)
        nodes = [name[1:].split(".") for name in self._dss.Circuit.AllNodeNames()]
        self._nodes = [int(bus) for bus, _ in nodes], [int(phase) - 1 for _, phase in nodes]

    def set_source(self, voltage_pu: float) -> None:
        self._dss.Command(f"edit vsource.source pu={voltage_pu:.17g}")

    def set_load(self, load: int, power_kva: complex) -> None:
        self._set_power(f"d{load}", power_kva)

    def set_generation(self, generator: int, by_phase_kva: Mapping[int, complex]) -> None:
        for phase, power_kva in by_phase_kva.items():
            self._set_power(f"g{generator}_{phase}", -power_kva)

    def set_ratio(self, transformer: int, phase: int, ratio: float) -> None:
        transformers = self._dss.Transformers
        transformers.Name(f"t{transformer}_{phase}")
        transformers.Wdg(2)
        transformers.Tap(ratio)

    def switch(self, capacitor: int, on: bool) -> None:
        for phase in self._feeder.capacitors[capacitor].phases:
            self._dss.Command(f"edit capacitor.c{capacitor}_{phase} states=[{int(on)}]")

    def solve(self) -> PhaseFlow | None:
        dss, feeder = self._dss, self._feeder
        try:
            dss.Solution.Solve()
        except dss.DSSException:
            return None
        voltage_v = np.zeros((len(feeder.buses), 3), dtype=np.complex128)
        voltage_v[self._nodes] = complexes(dss.Circuit.AllBusVolts())
        if not (dss.Solution.Converged() and np.isfinite(voltage_v).all()):
            return None
        supply_a = np.zeros_like(voltage_v)
        for number, line in enumerate(feeder.lines):
            supply_a[line.to_bus, list(line.phases)] = self._leaving_a(f"line.l{number}")
        for number, unit in enumerate(feeder.transformers):
            for phase in unit.phases:
                supply_a[unit.to_bus, phase] = self._leaving_a(f"transformer.t{number}_{phase}")[0]
        base_v = np.array([[1000 * bus.phase_kv] for bus in feeder.buses])
        return PhaseFlow(voltage_v, supply_a, np.abs(voltage_v) / base_v)

    def _leaving_a(self, element: str) -> ComplexArray:
        self._dss.Circuit.SetActiveElement(element)
        return -complexes(self._dss.CktElement.Currents()).reshape(2, -1)[1]

    def _set_power(self, load: str, power_kva: complex) -> None:
        # As a command, which also renews the load's admittance.
        self._dss.Command(f"edit load.{load} kw={power_kva.real:.17g} kvar={power_kva.imag:.17g}")


def _terminal(bus: int, phases: Phases) -> str:
    return f"b{bus:d}." + ".".join(f"{phase + 1:d}" for phase in phases)


def _matrix(values: FloatArray) -> str:
    rows = (" ".join(f"{x:.17g}" for x in row[: size + 1]) for size, row in enumerate(values))
    return f"[{' | '.join(rows)}]"


def _script(feeder: UnbalancedFeeder) -> Iterator[str]:
    yield "clear"
    yield f"set defaultbasefrequency={_FREQUENCY_HZ}"
    yield _source(feeder)
    for number, line in enumerate(feeder.lines):
        yield _line(f"l{number}", line)
    for number, transformer in enumerate(feeder.transformers):
        for phase in transformer.phases:
            yield _transformer(f"t{number}_{phase}", feeder, transformer, phase)
    for number, bank in enumerate(feeder.capacitors):
        for phase in bank.phases:
            yield (
                f"new capacitor.c{number}_{phase} phases=1 bus1={_terminal(bank.bus, (phase,))} "
                f"kv={feeder.buses[bank.bus].phase_kv:.17g} "
                f"kvar={bank.q_kvar / len(bank.phases):.17g}"
            )
    for number, load in enumerate(feeder.loads):
        yield _load(f"d{number}", feeder, load.bus, load.phases, load.exponent)
    for number, generator in enumerate(feeder.generators):
        for phase in generator.phases:
            yield _load(f"g{number}_{phase}", feeder, generator.bus, (phase,), exponent=0)
    yield f"set controlmode=off tolerance={_TOLERANCE_PU} maxiterations={_MOST_ITERATIONS}"


def _source(feeder: UnbalancedFeeder) -> str:
    source = feeder.source
    return (
        f"new circuit.feeder bus1=b{source.bus:d} basekv={feeder.buses[source.bus].base_kv:.17g} "
        f"pu={source.voltage_pu:.17g} r1=0 x1={_IDEAL_OHM} r0=0 x0={_IDEAL_OHM}"
    )


def _line(name: str, line: Line) -> str:
    capacitance_nf = 1000 * line.susceptance_us / (2 * np.pi * _FREQUENCY_HZ)
    return (
        f"new line.{name} phases={len(line.phases)} bus1={_terminal(line.from_bus, line.phases)} "
        f"bus2={_terminal(line.to_bus, line.phases)} length=1 "
        f"rmatrix={_matrix(line.impedance_ohm.real)} xmatrix={_matrix(line.impedance_ohm.imag)} "
        f"cmatrix={_matrix(capacitance_nf)}"
    )


def _transformer(name: str, feeder: UnbalancedFeeder, unit: Transformer, phase: int) -> str:
    from_kv, to_kv = feeder.buses[unit.from_bus].phase_kv, feeder.buses[unit.to_bus].phase_kv
    percent = 100 * unit.impedance_ohm * _RATING_KVA / (1000 * from_kv**2)
    return (
        f"new transformer.{name} phases=1 windings=2 "
        f"buses=[{_terminal(unit.from_bus, (phase,))} {_terminal(unit.to_bus, (phase,))}] "
        f"kvs=[{from_kv:.17g} {to_kv:.17g}] kvas=[{_RATING_KVA} {_RATING_KVA}] "
        f"%rs=[{percent.real:.17g} 0] xhl={percent.imag:.17g} ppm_antifloat=0 "
        "wdg=2 mintap=0.01 maxtap=100"
    )


def _load(name: str, feeder: UnbalancedFeeder, bus: int, phases: Phases, exponent: int) -> str:
    """The wide voltage range keeps OpenDSS from turning it into an impedance."""
    delta = len(phases) == 2
    rated_kv = feeder.buses[bus].base_kv if delta else feeder.buses[bus].phase_kv
    return (
        f"new load.{name} phases=1 conn={'delta' if delta else 'wye'} "
        f"bus1={_terminal(bus, phases)} kv={rated_kv:.17g} model={_LOAD_MODELS[exponent]} "
        "kw=0 kvar=0 vminpu=0.001 vlowpu=0 vmaxpu=1000"
    )
