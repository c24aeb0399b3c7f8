"""A thermal unit: its range of output, its fuel cost, its valve points and its prohibited zones."""

from dataclasses import dataclass

Range = tuple[float, float]


@dataclass(frozen=True)
class PolynomialCost:
    coefficients: tuple[float, ...]
    """$/h from MW, highest power first."""


@dataclass(frozen=True)
class PiecewiseCost:
    """Straight lines through points of rising output, with the end segments extended."""

    p_mw: tuple[float, ...]
    usd_per_h: tuple[float, ...]


Cost = PolynomialCost | PiecewiseCost


@dataclass(frozen=True)
class ValvePoints:
    """The ripple |d sin(e (Pmin - P))| that the opening of steam valves adds to a cost."""

    d_usd_per_h: float
    e_rad_per_mw: float


@dataclass(frozen=True)
class ThermalUnit:
    name: str
    limits_mw: Range
    cost: Cost
    valve_points: tuple[ValvePoints, ...] = ()
    zones_mw: tuple[Range, ...] = ()
    """It may not run strictly inside any of these."""
