"""From anyone's tables to a checked model."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from hbmo_problems.hydrothermal import schemas
from hbmo_problems.hydrothermal.model import HydrothermalModel, Plant, Range, ThermalUnit
from hbmo_problems.limits import VARIABLES
from hbmo_problems.tables import (
    CellSource,
    CsvFolder,
    Row,
    TableReader,
    as_in_template,
    read_settings,
    shown,
)

BUILTIN_TABLES = CsvFolder(Path(__file__).parent / "data" / "cascade4")

_MOST_NAMED = 10


def model_from(source: CellSource, given: Mapping[str, Any]) -> tuple[HydrothermalModel, list[str]]:
    """With its warnings. `given` switches win over the table's. Raises one `InputError`."""
    reader = TableReader(source)
    switches = read_settings(reader, schemas.SETTINGS, given)
    plants, hours, units, zone_rows = (reader.read(schema) for schema in schemas.SCHEMAS)
    hours.sort(key=lambda row: row["hour"])
    zones_of: dict[str, list[Row]] = {}
    for row in sorted(zone_rows, key=lambda row: _pair(row, schemas.ZONE_EDGES)):
        zones_of.setdefault(row["plant"], []).append(row)
    for row in plants:
        _check_plant(reader, row)
        _check_zones(reader, row, zones_of.get(row["plant"], []))
    _check_rivers(reader, plants)
    _check_hours(reader, hours, len(plants))
    for row in units[1:]:
        reader.fault(row, "the model has one thermal unit. Merge the units into an equivalent one.")
    reader.finish()

    position = {row["plant"]: number for number, row in enumerate(plants)}
    model = HydrothermalModel(
        tuple(
            _plant(
                row,
                position.get(row["downstream_plant"]),
                hours,
                zones_of.get(row["plant"], []) if switches["zones"] else [],
                switches["release_before_start"],
            )
            for row in plants
        ),
        _thermal_unit(units[0], switches["valve_points"]),
        tuple(row["load_mw"] for row in hours),
        clips_output=switches["negative_output"] == "clip",
    )
    with_valves = [row for row in units if all(_pair(row, schemas.VALVE_TERMS))]
    stated = (
        ("zones", zone_rows, schemas.ZONES, schemas.ZONE_EDGES),
        ("valve_points", with_valves, schemas.THERMAL, schemas.VALVE_TERMS),
    )
    unused = [
        f"{source.label('settings')} has {name} = no, so those in the tables do not apply."
        for name, rows, schema, columns in stated
        if rows and not switches[name] and name not in given
        if not as_in_template(rows, BUILTIN_TABLES, schema, columns)
    ]
    return model, [*reader.warnings, *unused]


def _pair(row: Row, columns: tuple[str, str]) -> Range:
    return row[columns[0]], row[columns[1]]


def _plant(
    row: Row,
    downstream: int | None,
    hours: Sequence[Row],
    zones: Sequence[Row],
    release_before_start: str,
) -> Plant:
    discharge_limits = _pair(row, schemas.DISCHARGE_LIMITS)
    return Plant(
        name=row["plant"],
        downstream=downstream,
        travel_time_h=row["travel_time_h"] or 0,
        volume_limits=_pair(row, schemas.VOLUME_LIMITS),
        volume_start=row["volume_start_1e4m3"],
        volume_end=row["volume_end_1e4m3"],
        discharge_limits=discharge_limits,
        power_limits_mw=_pair(row, schemas.POWER_LIMITS),
        coefficients=tuple(row[column] for column in schemas.COEFFICIENTS),
        inflow=tuple(hour[schemas.INFLOW.format(row["plant"])] for hour in hours),
        zones=tuple(_pair(zone, schemas.ZONE_EDGES) for zone in zones),
        release_before_start=discharge_limits[0] if release_before_start == "minimum" else 0.0,
    )


def _thermal_unit(row: Row, valve_points: bool) -> ThermalUnit:
    a, b, c = (row[column] for column in schemas.COSTS)
    e, f = _pair(row, schemas.VALVE_TERMS)
    if not (valve_points and e and f):
        e = f = 0.0
    return ThermalUnit(row["unit"], _pair(row, schemas.POWER_LIMITS), a, b, c, e, f)


def _check_plant(reader: TableReader, row: Row) -> None:
    if row["downstream_plant"] is not None and row["travel_time_h"] is None:
        reader.fault(row, "travel_time_h is empty. Give the hours to the downstream plant, or 0.")
    if row["downstream_plant"] is None and row["travel_time_h"]:
        reader.fault(row, "travel_time_h has no downstream_plant. Name one, or empty the cell.")
    low, high = _pair(row, schemas.VOLUME_LIMITS)
    for column in ("volume_start_1e4m3", "volume_end_1e4m3"):
        if low <= high and not low <= row[column] <= high:
            reader.fault(
                row,
                f"{column} {row[column]:g} is outside the volume limits, {low:g} to {high:g}. "
                "Correct it, or widen them.",
            )


def _check_zones(reader: TableReader, plant: Row, zones: Sequence[Row]) -> None:
    low, high = _pair(plant, schemas.DISCHARGE_LIMITS)
    limits = f"the plant's discharge limits, {low:g} to {high:g}"
    for zone in zones:
        start, end = _pair(zone, schemas.ZONE_EDGES)
        if start < low <= high < end:
            reader.fault(zone, f"the zone leaves nothing of {limits}. Narrow it.")
        elif low <= high and start <= end and (end < low or start > high):
            reader.fault(zone, f"the zone lies outside {limits}. Correct or remove it.")
    for before, zone in pairwise(zones):
        if zone[schemas.ZONE_EDGES[0]] < before[schemas.ZONE_EDGES[1]]:
            reader.fault(zone, f"the zone overlaps that of {before.place}. Merge the two.")


def _check_rivers(reader: TableReader, plants: Sequence[Row]) -> None:
    unseen = {row["plant"]: row for row in plants}
    for row in plants:
        course: list[Row] = []
        name = row["plant"]
        while name in unseen:
            course.append(unseen.pop(name))
            name = course[-1]["downstream_plant"]
        names = [passed["plant"] for passed in course]
        if name in names:
            named = list(map(shown, names[names.index(name) :]))
            cut = ["..."] if len(named) > _MOST_NAMED else []
            circle = " to ".join([*named[:_MOST_NAMED], *cut, named[0]])
            reader.fault(
                course[-1], f"water flows in a circle, {circle}. Correct a downstream_plant."
            )


def _check_hours(reader: TableReader, hours: Sequence[Row], plants: int) -> None:
    # A row that could not be read is left out, and would look like a gap.
    typed = reader.all_rows(schemas.HOURS)
    are_known = all("hour" in row.values for row in typed)
    numbers = sorted(row["hour"] for row in typed) if are_known else []
    for before, hour in pairwise([0, *numbers]):
        if hour > before + 1:
            reader.fault(
                schemas.HOURS, f"hour {before + 1} is missing. Number the hours 1, 2, 3 and so on."
            )
    cure = f"There is one for each of {plants:,} plants in each hour. Schedule a shorter period."
    if fault := VARIABLES.fault(plants * len(hours), cure):
        reader.fault(schemas.HOURS, fault)
