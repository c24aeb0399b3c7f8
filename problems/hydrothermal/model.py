"""Hydrothermal scheduling: the system, and the form of a schedule.

Choose the hourly discharges of cascaded hydro plants, so that the thermal unit meets the rest of
the load at the least fuel cost. Water is in 10⁴ m³, and discharges and inflows are per hour.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from hbmo_problems.case import Solution
from hbmo_problems.errors import InputError
from hbmo_problems.generators.model import Range, ThermalUnit
from hbmo_problems.solution_form import number_faults, quote, solution_object, unknown_key_faults

TOLERANCE = 1e-6
"""Of every limit, in that limit's own unit."""

_KEYS = ("discharge",)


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
class HydrothermalModel:
    plants: tuple[Plant, ...]
    thermal: ThermalUnit
    load_mw: tuple[float, ...]
    clips_output: bool
    """Whether a plant gives 0 MW where its formula is negative, and breaks no limit by that."""

    objective_label = "cost ($)"

    @property
    def hours(self) -> int:
        return len(self.load_mw)

    def read_solution(self, data: object, source: str) -> Solution:
        """`{"discharge": [[each hour] for each plant]}`. Limits are for the verifier to check."""
        given = solution_object(data, _KEYS, source)
        if faults := [*unknown_key_faults(given, _KEYS), *_discharge_faults(self, given)]:
            raise InputError(*(f"{source}: {fault}" for fault in faults))
        return {"discharge": [[float(q) for q in hourly] for hourly in given["discharge"]]}


def _discharge_faults(model: HydrothermalModel, given: Mapping[str, object]) -> Iterator[str]:
    cure = (
        f"Give {len(model.plants)} lists, one for each plant in order, "
        f"of {model.hours} hourly discharges."
    )
    lists = given.get("discharge")
    if not isinstance(lists, list):
        yield f"discharge is {quote(lists) if 'discharge' in given else 'missing'}. {cure}"
        return
    if len(lists) != len(model.plants):
        yield f"discharge has {len(lists)} entries. {cure}"
        return
    for plant, hourly in zip(model.plants, lists, strict=True):
        what = f"discharge of {plant.name}"
        if not isinstance(hourly, list):
            yield f"{what} is {quote(hourly)}. {cure}"
            continue
        if len(hourly) != model.hours:
            yield f"{what} has {len(hourly)} entries. {cure}"
        for hour, q in enumerate(hourly, start=1):
            yield from number_faults(f"{what}, hour {hour},", q)
