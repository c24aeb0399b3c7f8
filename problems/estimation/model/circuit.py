"""A feeder as admittance matrices between nodes, the loads that hang on them, and its controls.

Any topology has this form: loops, parallel branches, deltas and neutrals. A node is a bus's
position and a conductor, of which 0, 1 and 2 are the phases. Units are volts, amps and siemens.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import Literal, NamedTuple

from hbmo.arrays import ComplexArray
from hbmo_problems.estimation.model.feeder import Phases, TapChanger

Node = tuple[int, int]
GROUND: Node = (-1, -1)

Pick = Literal["mean", "max", "min"]


@dataclass(frozen=True)
class NodalCircuit:
    elements: Sequence[Multiport]
    """The first is the source."""
    emf_v: ComplexArray
    """Behind the source's first conductors, at 1 pu."""
    loads: Sequence[CurvedLoad]
    regulators: Sequence[Regulator]
    banks: Sequence[SwitchedBank]
    most_actions: int
    """Controls that want more never rest."""
    holds: Sequence[VoltageHold] = ()


@dataclass(frozen=True)
class Multiport:
    """A linear element. Its conductors take in `admittance_siemens` @ voltages - `injection_a`."""

    name: str
    nodes: tuple[Node, ...]
    """Of each terminal's conductors in turn."""
    admittance_siemens: ComplexArray
    """With a regulator at a ratio of 1, and a switched bank off."""
    kind: Literal["source", "transformer", "other"] = "other"
    injection_a: ComplexArray | None = None

    def couplings(self) -> Iterator[tuple[Node, Node, float, bool]]:
        """Each two nodes with the siemens between them, and whether more than induction does it."""
        nodes, half = self.nodes, len(self.nodes) // 2
        for i, row in enumerate(abs(self.admittance_siemens).tolist()):
            for j in range(i + 1, len(row)):
                if row[j] and GROUND not in (nodes[i], nodes[j]):
                    yield nodes[i], nodes[j], row[j], self.kind == "transformer" or j == i + half


class Response(NamedTuple):
    """How a current of 1 at the rated voltage follows the voltage u, in per unit of that.

    Up to `low_pu` it is u. It then runs straight from `low_current` to `min_current` at `min_pu`,
    is u ** (`exponent` - 1) up to `max_pu`, and `high_admittance` times u beyond.
    """

    exponent: float
    low_pu: float = 0.0
    low_current: float = 0.0
    min_pu: float = 0.0
    min_current: float = 0.0
    max_pu: float = inf
    high_admittance: float = 0.0
    dropout_pu: float = 0.0
    jumps: bool = False
    """At `min_pu` and `max_pu`. Near them it may be able to rest on either side."""


@dataclass(frozen=True)
class CurvedLoad:
    """One phase of a load. A generator is one with a negative power."""

    name: str
    unknown: str | None
    ends: tuple[Node, Node]
    rated_v: float
    power_kva: complex
    """At the rated voltage, and for each kW of its unknown if it has one."""
    response: Response


class Sensor(NamedTuple):
    """The voltage from `node` to `other`, and the current that enters an element's conductor."""

    node: Node
    other: Node = GROUND
    conductor: tuple[int, int] | None = None


class Gauge(NamedTuple):
    """What a control measures. Powers are summed over the sensors, and magnitudes picked."""

    quantity: Literal["v", "a", "kw", "kvar", "pf"]
    """A power factor runs from 0, lagging, through 1 to 2, leading."""
    sensors: Sequence[Sensor]
    pick: Pick = "mean"


@dataclass(frozen=True)
class Regulator:
    """Taps that move together, under one relay."""

    name: str
    phases: Phases
    element: int
    tap_siemens: tuple[ComplexArray, ComplexArray]
    """At a ratio t, the element gains the first times 1 / t - 1, and the second 1 / t² - 1."""
    changer: TapChanger
    gauge: Gauge
    tap_v: float
    """The rise that the relay expects of one tap, in its own volts."""
    delay_s: float
    """Of the controls that want to act, those with the shortest delay do so, together."""
    moves: Sequence[int] = (1,)
    """The taps of one action, by how many the relay is short. The last holds for any more."""
    limit_v: float = inf
    """On the relay's voltage before compensation."""
    impedance_v: float = 0.0
    """A compensation by magnitudes alone."""


@dataclass(frozen=True)
class SwitchedBank:
    """A capacitor under a control, which adds or removes one step at a time."""

    name: str
    phases: Phases
    element: int
    step_siemens: Sequence[ComplexArray]
    start_steps: int
    kvar: float
    gauge: Gauge
    on: float
    off: float
    """A high current or kvar switches it on, as does a low voltage or power factor."""
    on_delay_s: float
    off_delay_s: float
    override: Gauge | None = None
    min_v: float = 0.0
    max_v: float = inf
    """Beyond these two, the voltage of `override` decides."""
    least_kvar: tuple[float, float] = (0.0, 0.0)
    """What a power factor's control must see to add the first step, and a later one."""

    @property
    def phase_step_kvar(self) -> float:
        return self.kvar / len(self.step_siemens) / max(len(self.phases), 1)


@dataclass(frozen=True)
class VoltageHold:
    """One reactive power, given at each of `nodes`, that holds their mean voltage."""

    nodes: Sequence[Node]
    set_v: float
    min_kvar: float
    max_kvar: float
