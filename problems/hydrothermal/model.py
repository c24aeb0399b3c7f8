"""A hydrothermal system. Water is in 10⁴ m³, and discharges and inflows are per hour."""

from dataclasses import dataclass

TOLERANCE = 1e-6
"""Of every limit, in that limit's own unit."""

Range = tuple[float, float]


@dataclass(frozen=True)
class Plant:
    name: str
    downstream: int | None
    """The position of the plant that receives this one's discharge."""
    travel_time_h: int
    volume_limits: Range
    volume_start: float
    volume_end: float
    discharge_limits: Range
    power_limits_mw: Range
    coefficients: tuple[float, ...]
    """Of V², Q², V·Q, V, Q and 1, which give the output in MW."""
    inflow: tuple[float, ...]
    zones: tuple[Range, ...]
    """In rising order, and not overlapping."""
    release_before_start: float


@dataclass(frozen=True)
class ThermalUnit:
    name: str
    power_limits_mw: Range
    a_usd_per_h: float
    b_usd_per_mwh: float
    c_usd_per_mw2h: float
    valve_e_usd_per_h: float
    valve_f_rad_per_mw: float


@dataclass(frozen=True)
class HydrothermalModel:
    plants: tuple[Plant, ...]
    thermal: ThermalUnit
    load_mw: tuple[float, ...]
    clips_output: bool
    """Whether a plant gives 0 MW where its formula is negative, and breaks no limit by that."""

    @property
    def hours(self) -> int:
        return len(self.load_mw)
