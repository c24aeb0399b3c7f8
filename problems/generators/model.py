"""A thermal unit: its range of output, its fuel cost, its valve points and its prohibited zones."""

from dataclasses import dataclass

Range = tuple[float, float]

FUEL_TOLERANCE_MW = 1e-6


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


def mirrored(cost: Cost) -> Cost:
    """The cost of an output, from that of the power which is taken."""
    if isinstance(cost, PiecewiseCost):
        return PiecewiseCost(tuple(0.0 - mw for mw in cost.p_mw[::-1]), cost.usd_per_h[::-1])
    highest = len(cost.coefficients) - 1
    terms = enumerate(cost.coefficients)
    return PolynomialCost(tuple(0.0 - c if (highest - at) % 2 else c for at, c in terms))


@dataclass(frozen=True)
class ValvePoints:
    """The ripple |d sin(e (Pmin - P))| that the opening of steam valves adds to a cost."""

    d_usd_per_h: float
    e_rad_per_mw: float


@dataclass(frozen=True)
class Fuel:
    """A range of output with a cost of its own, whose ripple starts at the range's low end."""

    range_mw: Range
    cost: PolynomialCost
    valve_points: tuple[ValvePoints, ...] = ()
    name: str = ""


@dataclass(frozen=True)
class ThermalUnit:
    name: str
    limits_mw: Range
    cost: Cost
    valve_points: tuple[ValvePoints, ...] = ()
    zones_mw: tuple[Range, ...] = ()
    """It may not run strictly inside any of these."""
    fuels: tuple[Fuel, ...] = ()
    """In rising order and with no gaps. Given any, they stand for `cost` and `valve_points`.

    Where two meet, to within `FUEL_TOLERANCE_MW`, the cheaper holds. The outer ones extend.
    """
