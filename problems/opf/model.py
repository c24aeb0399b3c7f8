"""The statement of one optimal power flow, which the fast path and the verifier both read."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from hbmo.arrays import IntArray
from hbmo_problems.grid.network import Branches, Network
from hbmo_problems.opf.objective import Objective

POWER_TOLERANCE = 1e-4
"""In MW, MVAr or MVA."""
CURRENT_TOLERANCE_SHARE = 1e-6
"""Of the rating."""
VOLTAGE_TOLERANCE_PU = 1e-6
SETTING_TOLERANCE = 1e-6
ANGLE_TOLERANCE_DEGREES = 1e-4


@dataclass(frozen=True)
class ValvePoints:
    """Adds |d sin(e (Pmin - P))| to the cost of the generator at this position."""

    generator: int
    d_usd_per_h: float
    e_rad_per_mw: float


@dataclass(frozen=True)
class Zone:
    """The generator at this position may not run strictly between the two outputs."""

    generator: int
    low_mw: float
    high_mw: float


@dataclass(frozen=True)
class Emission:
    """The generator at this position emits alpha + beta P + gamma P^2 + zeta exp(lambda P)."""

    generator: int
    alpha_t_per_h: float
    beta_t_per_mwh: float
    gamma_t_per_mw2h: float
    zeta_t_per_h: float
    lambda_per_mw: float


_Part = TypeVar("_Part", ValvePoints, Zone)


@dataclass(frozen=True)
class Control:
    """A tap ratio, which replaces its branch's own, or a capacitor's MVAr at 1 pu."""

    element: int
    """The position of the branch or the bus."""
    low: float
    high: float
    step: float
    """0 for a continuous setting."""
    bus_id: int | None = field(default=None, compare=False)
    """Of a capacitor, as the user gave it: a closed switch may make several buses one."""


@dataclass(frozen=True)
class EmergencyLimits:
    """What holds after an outage. A bus whose own range of voltage is wider keeps it."""

    rating_factor: float = 1.3
    vmin_pu: float = 0.9
    vmax_pu: float = 1.1


@dataclass(frozen=True)
class Outage:
    """The loss of one piece of equipment, with no change of any set point.

    That is one circuit of the branch at this position, or all of its three-winding transformer.
    """

    branch: int
    limits: EmergencyLimits = EmergencyLimits()
    is_branch: bool = False
    """Whether exactly the branch is lost instead: all its circuits, or that one winding."""


@dataclass(frozen=True)
class Extras:
    """What an optimal power flow may have, and a network's file has no place for."""

    valve_points: tuple[ValvePoints, ...] = ()
    zones: tuple[Zone, ...] = ()
    taps: tuple[Control, ...] = ()
    capacitors: tuple[Control, ...] = ()
    emissions: tuple[Emission, ...] = ()


@dataclass(frozen=True)
class OpfModel:
    """All that is in service is connected to the slack, and the objective has its data."""

    network: Network
    slack: int
    """The position of the generator that makes up the balance."""
    valve_points: tuple[ValvePoints, ...] = ()
    zones: tuple[Zone, ...] = ()
    taps: tuple[Control, ...] = ()
    capacitors: tuple[Control, ...] = ()
    outages: tuple[Outage, ...] = ()
    """Of branches in service, none of which splits the network."""
    left_out: tuple[tuple[Outage, str], ...] = ()
    """Those that were asked for and cannot be solved, each with the reason."""
    emissions: tuple[Emission, ...] = ()
    objective: Objective = field(default_factory=Objective)

    @property
    def itemises(self) -> bool:
        """Whether results give each part of the objective, since there is more than the cost."""
        return bool(self.emissions) or not self.objective.is_plain_cost

    @cached_property
    def static(self) -> IntArray:
        """The positions of the generators in service that are set to their MVAr."""
        generators = self.network.generators
        return np.flatnonzero(generators.in_service & ~generators.holds_voltage)

    @cached_property
    def holders_by_bus(self) -> dict[int, list[int]]:
        """The positions of the generators that hold its voltage, for each bus that has any."""
        generators, by_bus = self.network.generators, dict[int, list[int]]()
        for at in np.flatnonzero(generators.holds_voltage).tolist():
            by_bus.setdefault(int(generators.bus[at]), []).append(at)
        return by_bus

    @cached_property
    def zones_of(self) -> list[list[Zone]]:
        """For each generator, like `valve_points_of`."""
        return _by_generator(self.zones, self.network)

    @cached_property
    def valve_points_of(self) -> list[list[ValvePoints]]:
        return _by_generator(self.valve_points, self.network)


def _by_generator(parts: tuple[_Part, ...], network: Network) -> list[list[_Part]]:
    grouped: list[list[_Part]] = [[] for _ in network.generators.ids]
    for part in parts:
        grouped[part.generator].append(part)
    return grouped


def with_ratings_times(branches: Branches, factor: float) -> Branches:
    at_to = None if branches.to_rating_pu is None else factor * branches.to_rating_pu
    at_from, in_all = factor * branches.rating_pu, factor * branches.rating_factor
    return replace(branches, rating_pu=at_from, to_rating_pu=at_to, rating_factor=in_all)
