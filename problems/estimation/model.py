"""What is to be estimated on a feeder, and from which readings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

from hbmo_problems.estimation.feeder import PHASE_NAMES, Feeder

if TYPE_CHECKING:
    from hbmo_problems.estimation.dss.original import Original

POWER_TOLERANCE_KW = 1e-6
VOLTAGE_TOLERANCE_PU = 1e-6
MOST_CONTROL_ACTIONS = 50
QUANTITIES = ("v_pu", "p_kw", "q_kvar")
SOURCE_NAME = "source voltage"

_SOURCE_REACH_SIGMAS = 4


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
    """Reads a phase's voltage, or the power that its supply delivers into the bus."""

    bus: int
    phase: int
    quantity: str
    value: float
    sigma: float
    weight: float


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


@dataclass(frozen=True)
class EstimationModel:
    feeder: Feeder
    unknowns: tuple[Unknown, ...]
    meters: tuple[Meter, ...]
    true_kw: Mapping[str, float] = field(default_factory=dict)
    """By name, where known. It serves to report errors, and the search is not given it."""
    original: Original | None = None
    """The OpenDSS model that the feeder came from, on which answers are then verified."""
    source_sigma_pu: float = 0.0

    @property
    def voltage_meters(self) -> list[Meter]:
        """Those in use."""
        return [meter for meter in self.meters if meter.quantity == "v_pu" and meter.weight > 0]

    @property
    def source_prior(self) -> Prior | None:
        """None where the source's voltage is held, as it is if no meter reads a voltage."""
        source, sigma = self.feeder.source, self.source_sigma_pu
        reach = min(_SOURCE_REACH_SIGMAS * sigma, source.voltage_pu / 2)
        low, high = source.voltage_pu - reach, source.voltage_pu + reach
        if not source.impedance_ohm.any():
            bus = self.feeder.buses[source.bus]
            low, high = max(low, bus.min_pu), min(high, bus.max_pu)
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
        return f"{meter.quantity} at bus {bus} phase {PHASE_NAMES[meter.phase]}"

    def values(self, estimate: Estimate) -> list[float]:
        """In the order of `priors`."""
        values = [estimate.p_kw[x.name] for x in self.unknowns]
        if source := self.source_prior:
            values.append(source.mean if estimate.source_pu is None else estimate.source_pu)
        return values
