"""An unbalanced radial feeder in engineering units, whatever file it came from.

Elements name a bus by its position in `Feeder.buses`, and phases a, b and c as 0, 1 and 2. The
neutral is grounded everywhere. One branch feeds each phase of a bus, so single-phase branches may
stand side by side.
"""

from dataclasses import dataclass, field
from math import inf, sqrt

import numpy as np

from hbmo.arrays import ComplexArray, FloatArray

PHASE_NAMES = "abc"
Phases = tuple[int, ...]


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


@dataclass(frozen=True)
class Source:
    """Balanced voltages behind a 3 by 3 impedance, which is alike in all phases."""

    bus: int
    voltage_pu: float
    impedance_ohm: ComplexArray = field(default_factory=lambda: np.zeros((3, 3), np.complex128))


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
    min_tap: int
    max_tap: int
    start_tap: int
    set_v: float
    band_v: float
    pt_ratio: float
    ct_primary_a: float
    compensator_v: complex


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


@dataclass(frozen=True)
class Feeder:
    buses: tuple[Bus, ...]
    source: Source
    lines: tuple[Line, ...]
    transformers: tuple[Transformer, ...]
    """Regulators act in this order, and capacitors in theirs."""
    capacitors: tuple[Capacitor, ...]
    loads: tuple[Load, ...]
    generators: tuple[Generator, ...]

    def outward_branches(self) -> list[Line | Transformer]:
        """The branches that the source reaches, each after all that feed its `from_bus`."""
        leaving: dict[int, list[Line | Transformer]] = {}
        branches: tuple[Line | Transformer, ...] = (*self.lines, *self.transformers)
        for branch in branches:
            leaving.setdefault(branch.from_bus, []).append(branch)
        reached = leaving.pop(self.source.bus, [])
        for branch in reached:
            reached += leaving.pop(branch.to_bus, [])
        return reached
