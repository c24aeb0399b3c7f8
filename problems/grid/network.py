"""A balanced network, normalised once to per unit on `base_mva`.

Elements keep their source's order and ids, and those out of service keep their place. `bus`,
`from_bus` and `to_bus` are positions in `Buses`. A limit that does not exist is infinite. Nothing
is in service on a bus that is not.

The fields with defaults are for what pandapower has and MATPOWER has not. Read them through the
properties and methods beside them, which hold for every network.
"""

from dataclasses import dataclass

import numpy as np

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
    inner_labels: tuple[str, ...] = ()
    """Of the last buses, which the source does not list: star points, and branches' open ends."""
    joined: tuple[tuple[int, int], ...] = ()
    """The id of each bus that a closed switch makes one with another, and that one's position."""

    @property
    def is_auxiliary(self) -> BoolArray:
        return np.arange(len(self.ids)) >= len(self.ids) - len(self.inner_labels)

    @property
    def is_shown(self) -> BoolArray:
        """In service, and listed by the source. These are the buses whose voltage counts."""
        return self.in_service & ~self.is_auxiliary

    def label(self, at: int) -> str:
        inner = at - len(self.ids) + len(self.inner_labels)
        return self.inner_labels[inner] if inner >= 0 else f"bus {self.ids[at]}"

    def positions(self) -> dict[int, int]:
        """By the id of every bus that the source lists."""
        listed = self.ids[~self.is_auxiliary].tolist()
        return {number: at for at, number in enumerate(listed)} | dict(self.joined)


@dataclass(frozen=True)
class Branches:
    """Pi sections, each behind an ideal transformer at its from end."""

    ids: IntArray
    in_service: BoolArray
    from_bus: IntArray
    to_bus: IntArray
    impedance_pu: ComplexArray
    charging_pu: ComplexArray
    """The whole shunt admittance, half of which is at each end but for `charging_skew_pu`."""
    ratio: FloatArray
    shift_rad: FloatArray
    is_transformer: BoolArray
    rating_pu: FloatArray
    angle_min_rad: FloatArray
    angle_max_rad: FloatArray
    labels: tuple[str, ...] = ()
    """Such as `line 8`, `trafo 0`, `trafo3w 1 mv`, `switch 4`. Then `ids` repeat across kinds."""
    limits_current: bool = False
    """Whether a rating limits |S| / |V| at a branch's end, rather than |S|."""
    to_rating_pu: FloatArray | None = None
    """Where given, `rating_pu` holds at the from end alone."""
    charging_skew_pu: ComplexArray | None = None
    """The shunt admittance at the to end, less that at the from end."""
    has_switch: BoolArray | None = None
    """None where the source knows no switches."""
    has_fixed_ratio: BoolArray | None = None
    """Where the source has no place for another ratio."""
    parallel: IntArray | None = None
    """How many equal circuits each stands for. All other figures are those of them together."""
    rating_factor: float = 1.0
    """What the source's ratings have been multiplied by."""

    def label(self, at: int) -> str:
        return self.labels[at] if self.labels else f"branch {self.ids[at]}"

    def circuits(self, at: int) -> int:
        return 1 if self.parallel is None else int(self.parallel[at])

    def windings(self, at: int) -> list[int]:
        """The hv, mv and lv branches of the three-winding transformer that has this one, if any."""
        if not self.label(at).startswith("trafo3w"):
            return []
        return [self.labels.index(f"trafo3w {self.ids[at]} {side}") for side in ("hv", "mv", "lv")]

    @property
    def end_ratings_pu(self) -> tuple[FloatArray, FloatArray]:
        """At the from end and the to end."""
        return self.rating_pu, self.rating_pu if self.to_rating_pu is None else self.to_rating_pu

    @property
    def end_charging_pu(self) -> tuple[ComplexArray, ComplexArray]:
        """At the from end, behind the ideal transformer, and at the to end."""
        if self.charging_skew_pu is None:
            return self.charging_pu / 2, self.charging_pu / 2
        skew = self.charging_skew_pu
        return (self.charging_pu - skew) / 2, (self.charging_pu + skew) / 2

    @property
    def takes_tap(self) -> BoolArray:
        """Whether another ratio can be written back."""
        fixed = self.has_fixed_ratio
        return np.ones(len(self.ids), np.bool_) if fixed is None else ~fixed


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
    labels: tuple[str, ...] = ()
    """Such as `ext_grid 0`, `gen 2`, `sgen 3`, in that order. Then `ids` repeat across kinds."""
    is_static: BoolArray | None = None
    """Whether it is set to its MVAr, and holds no voltage."""
    va_rad: FloatArray | None = None
    """The angle that each holds as a source. It matters only while two sources are joined."""

    def label(self, at: int) -> str:
        return self.labels[at] if self.labels else f"generator {self.ids[at]}"

    @property
    def holds_voltage(self) -> BoolArray:
        """In service, and not static."""
        return self.in_service if self.is_static is None else self.in_service & ~self.is_static


@dataclass(frozen=True)
class Couplers:
    """A net's switches between two buses that are no branch, by rows of its own bus table.

    `Buses` cannot show them: a closed one makes its two buses one, and an open one is left out.
    """

    ids: IntArray
    ends: IntArray
    """A pair of rows for each coupler between buses in service, whether open or closed."""
    branch_ends: IntArray
    """A pair for each branch."""
    generator_bus: IntArray
    """For each generator that is not static."""


@dataclass(frozen=True)
class Network:
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    couplers: Couplers | None = None
