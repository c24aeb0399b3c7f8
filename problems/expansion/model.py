"""An expansion study in its own units, as both the fast path and the verifier read it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Ge, Le

from hbmo.ranges import Count, NonNegative, Probability

TOLERANCE = 1e-9
"""On reserve, LOLP and fuel shares, as fractions."""
HOURS_PER_YEAR = 8760
MOST_UNITS = 1000
"""Of one existing plant, or of one type in one stage."""

Objective = Literal["total", "investment"]
StageYears = Annotated[int, Ge(1), Le(100)]
UpTo100 = Annotated[float, Ge(0), Le(100)]
LeastReserve = Annotated[float, Ge(-100)]
UnservedCost = Annotated[float, Ge(0), Le(1e6)]


@dataclass(frozen=True)
class Switches:
    stages: Count
    objective: Objective
    years_per_stage: StageYears
    years_before_first_stage: UpTo100
    discount_rate_pct: UpTo100
    reserve_min_pct: LeastReserve
    reserve_max_pct: NonNegative
    lolp_max: Probability | None
    fuel_mix: bool
    unserved_energy_cost_usd_per_kwh: UnservedCost


@dataclass(frozen=True)
class Unit:
    name: str
    fuel: str
    capacity_mw: float
    outage_rate: float
    operating_usd_per_kwh: float
    fixed_usd_per_kw_month: float


@dataclass(frozen=True)
class Plant(Unit):
    units: int


@dataclass(frozen=True)
class Candidate(Unit):
    most_per_stage: int
    capital_usd_per_kw: float
    salvage_factor: float


@dataclass(frozen=True)
class ExpansionModel:
    switches: Switches
    existing: tuple[Plant, ...]
    candidates: tuple[Candidate, ...]
    peaks_mw: tuple[float, ...]
    load_duration: tuple[tuple[float, float], ...]
    """Shares of the peak and of the time that load exceeds it, from (0, 1) to (1, 0)."""
    share_limits: Mapping[str, tuple[float, float]]
    """By fuel, as fractions of the installed capacity. Empty where no mix applies."""
    grid_mw: float
    """The largest step of which every unit's size is a whole multiple."""

    @property
    def fuels(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(unit.fuel for unit in (*self.existing, *self.candidates)))
