"""State estimation: what is unknown on a feeder, its meters, and the form of an estimate.

Choose the active powers of some loads and generators, and perhaps the source's voltage, so that the
feeder's power flow, with its controls at rest, agrees best with the readings and the forecasts. The
objective sums weight x (difference / sigma)² over both. Voltages and lines keep their limits.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from hbmo_problems.case import Solution
from hbmo_problems.errors import InputError
from hbmo_problems.estimation.model.circuit import NodalCircuit, Regulator
from hbmo_problems.estimation.model.feeder import PHASE_NAMES, Transformer, UnbalancedFeeder
from hbmo_problems.estimation.model.supply import SupplyPaths
from hbmo_problems.estimation.model.table_circuit import circuit_of
from hbmo_problems.solution_form import number_faults, quote, solution_object, unknown_key_faults

POWER_TOLERANCE_KW = 1e-6
VOLTAGE_TOLERANCE_PU = 1e-6
QUANTITIES = ("v_pu", "p_kw", "q_kvar", "i_a")
SOURCE_NAME = "source voltage"

_SOURCE_REACH_SIGMAS = 4

_KEYS = ("p_kw", "source_pu")


@dataclass(frozen=True)
class EstimationModel:
    feeder: UnbalancedFeeder
    unknowns: tuple[Unknown, ...]
    meters: tuple[Meter, ...]
    true_kw: Mapping[str, float] = field(default_factory=dict)
    """By name, where known. It serves to report errors, and the search is not given it."""
    source_sigma_pu: float = 0.0
    compiled: NodalCircuit | None = None
    """The circuit of an OpenDSS script, whose `feeder` has only buses and a source."""

    objective_label = "weighted squared error"

    @cached_property
    def circuit(self) -> NodalCircuit:
        means_kw = {(str(x.kind), x.name): x.mean_kw for x in self.unknowns}
        return self.compiled or circuit_of(self.feeder, means_kw)

    @cached_property
    def paths(self) -> SupplyPaths:
        return SupplyPaths(self.circuit, self.feeder.buses)

    @property
    def tapped(self) -> Sequence[Transformer | Regulator]:
        """What a state's taps are numbered by."""
        return self.compiled.regulators if self.compiled else self.feeder.transformers

    @cached_property
    def tap_witnesses(self) -> list[list[int]]:
        """For each regulator of a script, the voltage meters that follow its tap alone."""
        zones, found = self.paths.zones() if self.compiled else {}, defaultdict(list)
        for number, meter in enumerate(self.meters):
            if meter.quantity == "v_pu" and meter.weight:
                found[zones.get((meter.bus, meter.phase))].append(number)
        return [found[number] for number in range(len(self.circuit.regulators))]

    @cached_property
    def step_witnesses(self) -> list[list[int]]:
        """Likewise for each bank, the nearest kvar meters before it, unless another shares them."""
        meters = defaultdict(list)
        for number, meter in enumerate(self.meters if self.compiled else ()):
            if meter.quantity == "q_kvar" and meter.weight and not meter.element:
                meters[meter.bus, meter.phase].append(number)
        nearest = [
            {
                self.paths.nearest_before(node, meters)
                for node in self.circuit.elements[x.element].nodes
            }
            for x in self.circuit.banks
        ]
        claims = Counter(node for nodes in nearest for node in nodes)
        return [
            sorted(meter for node in nodes if node and claims[node] == 1 for meter in meters[node])
            for nodes in nearest
        ]

    @property
    def voltage_meters(self) -> list[Meter]:
        """Those in use."""
        return [meter for meter in self.meters if meter.quantity == "v_pu" and meter.weight > 0]

    @property
    def source_prior(self) -> Prior | None:
        """None where the source's voltage is held, as it is if no meter reads a voltage."""
        source, sigma = self.feeder.source, self.source_sigma_pu
        reach = min(_SOURCE_REACH_SIGMAS * sigma, source.voltage_pu / 2)
        bus = self.feeder.buses[source.bus]
        low = max(source.voltage_pu - reach, bus.min_pu)
        high = min(source.voltage_pu + reach, bus.max_pu)
        if low < high and self.voltage_meters:
            return Prior(SOURCE_NAME, "pu", source.voltage_pu, sigma, 1.0, low, high)
        return None

    @property
    def priors(self) -> list[Prior]:
        """Of the unknowns, and then of the source's voltage if that is estimated."""
        powers = [
            Prior(x.name, "kW", x.mean_kw, x.sigma_kw, x.weight, x.min_kw, x.max_kw)
            for x in self.unknowns
        ]
        return [*powers, source] if (source := self.source_prior) else powers

    def meter_name(self, meter: Meter) -> str:
        bus = self.feeder.buses[meter.bus].name
        element = f" into {meter.element}" if meter.element else ""
        return f"{meter.quantity}{element} at bus {bus} phase {PHASE_NAMES[meter.phase]}"

    def values(self, estimate: Estimate) -> list[float]:
        """In the order of `priors`."""
        values = [estimate.p_kw[x.name] for x in self.unknowns]
        if source := self.source_prior:
            values.append(source.mean if estimate.source_pu is None else estimate.source_pu)
        return values

    def read_solution(self, data: object, source: str) -> Solution:
        """`{"p_kw": {name: value}}`, and maybe `source_pu`. Limits are for the verifier."""
        given, names = solution_object(data, _KEYS, source), [x.name for x in self.unknowns]
        faults = [*unknown_key_faults(given, _KEYS), *_power_faults(names, given)]
        if "source_pu" in given:
            faults += number_faults("source_pu", given["source_pu"], positive=True)
        if faults:
            raise InputError(*(f"{source}: {fault}" for fault in faults))
        voltage = {"source_pu": float(given["source_pu"])} if "source_pu" in given else {}
        return {"p_kw": {name: float(given["p_kw"][name]) for name in names}, **voltage}


@dataclass(frozen=True)
class Unknown:
    """A value x scales the loads, or the generators, of this name by x / `mean_kw`."""

    name: str
    kind: Literal["load", "dg"]
    mean_kw: float
    sigma_kw: float
    weight: float
    min_kw: float
    max_kw: float


@dataclass(frozen=True)
class Meter:
    """Reads a phase's voltage, or the power or current that its supply delivers into the bus."""

    bus: int
    phase: int
    quantity: str
    value: float
    sigma: float
    weight: float
    element: str | None = None
    """If given, it reads what flows from the bus into this element instead."""


class Prior(NamedTuple):
    """What is known beforehand of anything that is estimated, in its own unit."""

    name: str
    unit: Literal["kW", "pu"]
    mean: float
    sigma: float
    weight: float
    low: float
    high: float


@dataclass(frozen=True)
class Estimate:
    p_kw: Mapping[str, float]
    source_pu: float | None = None
    """In per unit of the source bus's base. With None the model's value holds."""


def _power_faults(names: Sequence[str], given: Mapping[str, object]) -> Iterator[str]:
    values = given.get("p_kw")
    if not isinstance(values, dict):
        found = quote(values) if "p_kw" in given else "missing"
        yield f"p_kw is {found}. Give an object with a number for each unknown, such as {names[0]}."
        return
    if missing := [name for name in names if name not in values]:
        yield f"p_kw has no value for {', '.join(missing)}. Give one for each unknown."
    yield from (f"p_kw has the {fault}" for fault in unknown_key_faults(values, names))
    for name in names:
        if name in values:
            yield from number_faults(f"p_kw of {name}", values[name])
