"""The statement of one optimal power flow, which the fast path and the verifier both read."""

from dataclasses import dataclass

from hbmo_problems.grid.network import Network

POWER_TOLERANCE = 1e-4
"""In MW, MVAr or MVA."""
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
class Control:
    """A tap ratio, which replaces its branch's own, or a capacitor's MVAr at 1 pu."""

    element: int
    """The position of the branch or the bus."""
    low: float
    high: float
    step: float
    """0 for a continuous setting."""


@dataclass(frozen=True)
class EmergencyLimits:
    """What holds after an outage. A bus whose own range of voltage is wider keeps it."""

    rating_factor: float = 1.3
    vmin_pu: float = 0.9
    vmax_pu: float = 1.1


@dataclass(frozen=True)
class Outage:
    """The loss of the branch at this position, with no change of any set point."""

    branch: int
    limits: EmergencyLimits = EmergencyLimits()


@dataclass(frozen=True)
class OpfModel:
    """All that is in service is connected to the slack, and the generators have costs."""

    network: Network
    slack: int
    """The position of the generator that makes up the balance."""
    valve_points: tuple[ValvePoints, ...] = ()
    zones: tuple[Zone, ...] = ()
    taps: tuple[Control, ...] = ()
    capacitors: tuple[Control, ...] = ()
    outages: tuple[Outage, ...] = ()
    """Of branches in service, none of which splits the network."""
    splitting_branches: tuple[int, ...] = ()
    """The positions of those whose outage was asked for, and left out because it would."""
