"""Hydrothermal scheduling: the system, and the form of a schedule.

Choose the hourly discharges of cascaded hydro plants, so that the thermal units meet the rest of
the load at the least fuel cost. Water is in 10⁴ m³, and discharges and inflows are per hour.

A solution has `discharge`, with a list by hour for each plant. One thermal unit gives what is left
of the load. With several, the solution has `thermal_mw` too, with such a list for each of them.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from hbmo_problems.case import Solution
from hbmo_problems.errors import InputError
from hbmo_problems.generators.model import Range, ThermalUnit
from hbmo_problems.solution_form import number_faults, quote, solution_object, unknown_key_faults

TOLERANCE = 1e-6
"""Of every limit, in that limit's own unit."""

_NOUNS = {"discharge": ("plant", "discharges"), "thermal_mw": ("thermal unit", "outputs")}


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
    units: tuple[ThermalUnit, ...]
    """The thermal ones, which all run in every hour."""
    load_mw: tuple[float, ...]
    clips_output: bool
    """Whether a plant gives 0 MW where its formula is negative, and breaks no limit by that."""

    objective_label = "cost ($)"

    @property
    def hours(self) -> int:
        return len(self.load_mw)

    def read_solution(self, data: object, source: str) -> Solution:
        """Checks form alone. Limits are for the verifier to check."""
        names = {"discharge": [plant.name for plant in self.plants]}
        if len(self.units) > 1:
            names["thermal_mw"] = [unit.name for unit in self.units]
        keys = tuple(names)
        given = solution_object(data, keys, source)
        faults = unknown_key_faults(given, keys)
        for key in keys:
            faults += _series_faults(given, key, names[key], self.hours)
        if faults:
            raise InputError(*(f"{source}: {fault}" for fault in faults))
        return {key: [[float(value) for value in hourly] for hourly in given[key]] for key in keys}


def _series_faults(
    given: Mapping[str, object], key: str, names: Sequence[str], hours: int
) -> Iterator[str]:
    owner, values = _NOUNS[key]
    cure = f"Give {len(names)} lists, one for each {owner} in order, of {hours} hourly {values}."
    lists = given.get(key)
    if not isinstance(lists, list):
        yield f"{key} is {quote(lists) if key in given else 'missing'}. {cure}"
        return
    if len(lists) != len(names):
        yield f"{key} has {len(lists)} entries. {cure}"
        return
    for name, hourly in zip(names, lists, strict=True):
        what = f"{key} of {name}"
        if not isinstance(hourly, list):
            yield f"{what} is {quote(hourly)}. {cure}"
            continue
        if len(hourly) != hours:
            yield f"{what} has {len(hourly)} entries. {cure}"
        for hour, value in enumerate(hourly, start=1):
            yield from number_faults(f"{what}, hour {hour},", value)
