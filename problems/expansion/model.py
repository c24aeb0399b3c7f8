"""Generation expansion: the study, and the form of a plan.

Choose how many units of each type to add in each stage, at the least present cost, within limits on
the reserve, the loss-of-load probability (LOLP) and the fuel mix.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Ge, Le

from hbmo.ranges import Count, NonNegative, Probability
from hbmo_problems.case import Solution
from hbmo_problems.errors import InputError
from hbmo_problems.solution_form import quote, solution_object, unknown_key_faults

TOLERANCE = 1e-9
"""On reserve, LOLP and fuel shares, as fractions."""
HOURS_PER_YEAR = 8760
MOST_UNITS = 1000
"""Of one existing plant, or of one type in one stage."""
_KEYS = ("units",)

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
class ExistingPlant(Unit):
    units: int


@dataclass(frozen=True)
class Candidate(Unit):
    most_per_stage: int
    capital_usd_per_kw: float
    salvage_factor: float


@dataclass(frozen=True)
class ExpansionModel:
    switches: Switches
    existing: tuple[ExistingPlant, ...]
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

    @property
    def objective_label(self) -> str:
        return f"present {self.switches.objective} cost ($)"

    def read_solution(self, data: object, source: str) -> Solution:
        """`{"units": [[each type] for each stage]}`. Limits are for the verifier to check."""
        given = solution_object(data, _KEYS, source)
        faults = unknown_key_faults(given, _KEYS)
        rows, stages = given.get("units"), len(self.peaks_mw)
        cure = f"Give a list of {stages} lists, one for each stage."
        if isinstance(rows, list):
            if len(rows) != stages:
                faults.append(f"units has {len(rows)} entries. {cure}")
            for stage, row in enumerate(rows, start=1):
                faults += _stage_faults(self, f"units, stage {stage},", row)
        else:
            faults.append(f"units is {quote(rows) if 'units' in given else 'missing'}. {cure}")
        if faults:
            raise InputError(*(f"{source}: {fault}" for fault in faults))
        return {"units": [[int(count) for count in row] for row in given["units"]]}


def _stage_faults(model: ExpansionModel, place: str, row: object) -> Iterator[str]:
    names = [unit.name for unit in model.candidates]
    cure = f"Give a list of the units added, in the order {', '.join(names)}."
    if not isinstance(row, list):
        yield f"{place} is {quote(row)}. {cure}"
        return
    if len(row) != len(names):
        yield f"{place} has {len(row)} entries, not {len(names)}. {cure}"
    for entry, count in enumerate(row, start=1):
        is_number = isinstance(count, int | float) and not isinstance(count, bool)
        if not (is_number and 0 <= count <= MOST_UNITS and count == int(count)):
            yield (
                f"{place} entry {entry}, is {quote(count)}. "
                f"Write a whole number from 0 to {MOST_UNITS}, with no quotes."
            )
