"""An unbalanced radial feeder in engineering units, whatever file it came from.

Elements name a bus by its position in `buses`, and phases a, b and c as 0, 1 and 2. The
neutral is grounded everywhere. One branch feeds each phase of a bus, so single-phase branches may
stand side by side.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from hbmo.arrays import ComplexArray, FloatArray

PHASE_NAMES = "abc"
Phases = tuple[int, ...]


@dataclass(frozen=True)
class UnbalancedFeeder:
    buses: tuple[Bus, ...]
    source: Source
    lines: tuple[Line, ...]
    transformers: tuple[Transformer | Coupling, ...]
    """Regulators act in this order, and capacitors in theirs."""
    capacitors: tuple[Capacitor, ...]
    loads: tuple[Load, ...]
    generators: tuple[Generator, ...]
    shunts: tuple[Shunt, ...] = ()
    curved_loads: tuple[CurvedLoad, ...] = ()

    def outward_branches(self) -> list[Branch]:
        """The branches that the source reaches, each after those that feed its near phases."""
        leaving: dict[int, list[Branch]] = defaultdict(list)
        branches: tuple[Branch, ...] = (*self.lines, *self.transformers)
        for branch in branches:
            leaving[branch.from_bus].append(branch)
        fed: dict[int, set[int]] = defaultdict(set)
        reached = leaving.pop(self.source.bus, [])
        for branch in reached:
            fed[branch.to_bus].update(branch.phases)
            for onward in leaving.pop(branch.to_bus, []):
                is_ready = fed[branch.to_bus].issuperset(near_phases(onward))
                (reached if is_ready else leaving[branch.to_bus]).append(onward)
        return reached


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
class RegControl:
    """What makes a relay act as OpenDSS's does: several taps at once, and in order of delay."""

    sensed_phase: int
    delay_s: float
    most_taps: int
    winding_v: float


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
    control: RegControl | None = None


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
class Coupling:
    """Any other branch, such as a delta-wye transformer, as a reciprocal two-port at tap 0.

    Its far voltages are `gain` @ the near ones - `impedance_ohm` @ the currents that it delivers.
    """

    name: str
    from_bus: int
    to_bus: int
    from_phases: Phases
    phases: Phases
    gain: ComplexArray
    impedance_ohm: ComplexArray
    near_siemens: ComplexArray
    far_siemens: ComplexArray
    """Beyond the tap changers, if there are any."""
    tap_changers: tuple[TapChanger, ...] = ()


Branch = Line | Transformer | Coupling


def near_phases(branch: Branch) -> Phases:
    return branch.from_phases if isinstance(branch, Coupling) else branch.phases


@dataclass(frozen=True)
class Shunt:
    bus: int
    phases: Phases
    admittance_siemens: ComplexArray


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


class Response(NamedTuple):
    """How a current of 1 at the rated voltage follows the voltage u, in per unit of that.

    Up to `low_pu` it is u. It then runs straight from `low_current` to `min_current` at `min_pu`,
    is u ** (`exponent` - 1) up to `max_pu`, and `high_admittance` times u beyond.
    """

    exponent: float
    low_pu: float
    low_current: float
    min_pu: float
    min_current: float
    max_pu: float
    high_admittance: float
    dropout_pu: float = 0.0


@dataclass(frozen=True)
class CurvedLoad:
    """From one phase to ground, or between two. A generator is one with a negative power."""

    unknown: str | None
    bus: int
    phases: Phases
    rated_kv: float
    power_kva: complex
    """At the rated voltage, and at the unknown's mean."""
    response: Response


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
class Relay:
    """A regulator's relay, of one phase."""

    unit: int
    """The position among the transformers."""
    bus: int
    phase: int
    changer: TapChanger

    @property
    def sensed_phase(self) -> int:
        return self.changer.control.sensed_phase if self.changer.control else self.phase

    @property
    def turn(self) -> float:
        """Relays with the same turn act together, and the lowest first."""
        return self.changer.control.delay_s if self.changer.control else self.unit


def relays_of(feeder: UnbalancedFeeder) -> list[Relay]:
    """The relays in the order in which they act."""
    relays = (
        Relay(number, unit.to_bus, phase, changer)
        for number, unit in enumerate(feeder.transformers)
        for phase, changer in zip(unit.phases, unit.tap_changers, strict=False)
    )
    return sorted(relays, key=lambda relay: relay.turn)
