"""A feeder's buses and source, and the elements of the tables, in engineering units.

Elements name a bus by its position in `buses`, and phases a, b and c as 0, 1 and 2. In the tables
the neutral is grounded everywhere, and one branch feeds each phase of a bus.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, sqrt

from hbmo.arrays import ComplexArray, FloatArray

MOST_CONTROL_ACTIONS = 50
PHASE_NAMES = "abc"
Phases = tuple[int, ...]

_TAP_ROUNDING = 1e-6


@dataclass(frozen=True)
class UnbalancedFeeder:
    buses: tuple[Bus, ...]
    source: Source
    lines: tuple[Line, ...] = ()
    transformers: tuple[Transformer, ...] = ()
    """Regulators act in this order, and capacitors in theirs."""
    capacitors: tuple[Capacitor, ...] = ()
    loads: tuple[Load, ...] = ()
    generators: tuple[Generator, ...] = ()


@dataclass(frozen=True)
class Bus:
    name: str
    phases: Phases
    base_kv: float
    """Line to line."""
    min_pu: float
    max_pu: float

    @property
    def phase_kv(self) -> float:
        return self.base_kv / sqrt(3)

    @property
    def phase_v(self) -> float:
        return 1000 * self.phase_kv


@dataclass(frozen=True)
class Source:
    """In the tables it is ideal and balanced. A script's has its impedance in the circuit."""

    bus: int
    voltage_pu: float


@dataclass(frozen=True)
class Line:
    """The matrices have a row for each of `phases`. `from_bus` is the end nearer the source."""

    from_bus: int
    to_bus: int
    phases: Phases
    impedance_ohm: ComplexArray
    susceptance_us: FloatArray
    """Half of it is at each end."""
    max_kw: float = inf


@dataclass(frozen=True)
class TapChanger:
    """One phase of a regulator, with its relay and line-drop compensator."""

    step_pu: float
    min_tap: float
    max_tap: float
    start_tap: float
    set_v: float
    band_v: float
    pt_ratio: float
    ct_primary_a: float
    compensator_v: complex

    def tap_at(self, ratio: float) -> float:
        """Whole, unless the ratio lies between two taps."""
        tap = (ratio - 1) / self.step_pu
        return round(tap) if abs(tap - round(tap)) < _TAP_ROUNDING else tap


@dataclass(frozen=True)
class Transformer:
    """Uncoupled wye-wye phases, in the ratio of the two buses' base voltages."""

    name: str
    from_bus: int
    to_bus: int
    phases: Phases
    impedance_ohm: complex
    """On the side of `from_bus`."""
    tap_changers: tuple[TapChanger, ...] = ()
    """A regulator has one for each of `phases`."""


@dataclass(frozen=True)
class Capacitor:
    """In grounded wye. It is switched on the mean voltage of its phases."""

    name: str
    bus: int
    phases: Phases
    q_kvar: float
    starts_on: bool = True
    on_below_pu: float = 0.0
    off_above_pu: float = inf


@dataclass(frozen=True)
class Load:
    """From one phase to ground, or between two. It draws `power_kva` times u ** `exponent`."""

    name: str
    bus: int
    phases: Phases
    exponent: int
    power_kva: complex


@dataclass(frozen=True)
class VoltageControl:
    """One reactive power, given in each of `phases`, that holds their mean voltage."""

    phases: Phases
    set_pu: float
    min_kvar: float
    """For one phase, as is `max_kvar`."""
    max_kvar: float


@dataclass(frozen=True)
class Generator:
    """In grounded wye. It delivers `power_kva` at any voltage, and what its controls add."""

    name: str
    bus: int
    phases: Phases
    power_kva: tuple[complex, ...]
    """For each of `phases`."""
    controls: tuple[VoltageControl, ...] = ()
