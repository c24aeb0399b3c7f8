"""A balanced network, normalised once to per unit on `base_mva`.

Elements keep their source's order and ids, and those out of service keep their place. `bus`,
`from_bus` and `to_bus` are positions in `Buses`. A limit that does not exist is infinite. Nothing
is in service on a bus that is not.
"""

from dataclasses import dataclass

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray


@dataclass(frozen=True)
class Buses:
    ids: IntArray
    in_service: BoolArray
    is_reference: BoolArray
    base_kv: FloatArray
    """0 where the source gives none."""
    load_pu: ComplexArray
    shunt_pu: ComplexArray
    """Admittance to ground."""
    vmin_pu: FloatArray
    vmax_pu: FloatArray


@dataclass(frozen=True)
class Branches:
    """Pi sections, each behind an ideal transformer at its from end."""

    ids: IntArray
    in_service: BoolArray
    from_bus: IntArray
    to_bus: IntArray
    impedance_pu: ComplexArray
    charging_pu: ComplexArray
    """The whole shunt admittance, half of which is at each end."""
    ratio: FloatArray
    shift_rad: FloatArray
    is_transformer: BoolArray
    rating_pu: FloatArray
    angle_min_rad: FloatArray
    angle_max_rad: FloatArray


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
class Generators:
    ids: IntArray
    in_service: BoolArray
    bus: IntArray
    output_pu: ComplexArray
    vm_pu: FloatArray
    """With `output_pu`, the set points that the source holds."""
    pmin_pu: FloatArray
    pmax_pu: FloatArray
    qmin_pu: FloatArray
    qmax_pu: FloatArray
    costs: tuple[Cost, ...] | None
    """None where the source has no costs."""


@dataclass(frozen=True)
class Network:
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
