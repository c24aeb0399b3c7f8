"""The tables of a hydrothermal system: their schemas, their reader and their template."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise
from math import pi
from pathlib import Path
from typing import Any, Literal, get_args

from hbmo_problems.generators.model import PolynomialCost, Range, ThermalUnit, ValvePoints
from hbmo_problems.hydrothermal.model import HydrothermalModel, Plant
from hbmo_problems.limits import FLEET_UNITS, VALVE_POINTS, VARIABLES
from hbmo_problems.tables import (
    HOUR,
    CellSource,
    Column,
    CsvFolder,
    Row,
    Schema,
    TableReader,
    Template,
    Value,
    as_in_template,
    copied_tables,
    number_hours,
    read_settings,
    settings_table,
    shown,
)

ReleaseBeforeStart = Literal["zero", "minimum"]
NegativeOutput = Literal["clip", "forbid"]

# Far beyond any real system, and small enough that no cost overflows.
_LARGEST = 1e9
_signed = partial(Column, minimum=-_LARGEST, maximum=_LARGEST)
_amount = partial(Column, minimum=0, maximum=_LARGEST)

VOLUME_LIMITS = ("volume_min_1e4m3", "volume_max_1e4m3")
DISCHARGE_LIMITS = ("discharge_min_1e4m3_per_h", "discharge_max_1e4m3_per_h")
POWER_LIMITS = ("power_min_mw", "power_max_mw")
ZONE_EDGES = ("discharge_from_1e4m3_per_h", "discharge_to_1e4m3_per_h")
COEFFICIENTS = ("c1_vv", "c2_qq", "c3_vq", "c4_v", "c5_q", "c6_mw")
COSTS = ("a_usd_per_h", "b_usd_per_mwh", "c_usd_per_mw2h")
VALVE_TERMS = ("valve_e_usd_per_h", "valve_f_rad_per_mw")
INFLOW = "inflow_{}_1e4m3_per_h"

PLANTS = Schema(
    "plants",
    (
        Column("plant", str),
        Column("downstream_plant", str, blank=True, refers_to="plants"),
        _amount("travel_time_h", int, blank=True),
        *map(_amount, (*VOLUME_LIMITS, "volume_start_1e4m3", "volume_end_1e4m3")),
        *map(_amount, (*DISCHARGE_LIMITS, *POWER_LIMITS)),
        *map(_signed, COEFFICIENTS),
    ),
    key=("plant",),
    ordered=(VOLUME_LIMITS, DISCHARGE_LIMITS, POWER_LIMITS),
)

HOURS = Schema(
    "hours",
    (HOUR, _amount("load_mw"), _signed(INFLOW, for_each="plants")),
    key=("hour",),
)

THERMAL = Schema(
    "thermal",
    (
        Column("unit", str),
        *map(_amount, POWER_LIMITS),
        *map(_signed, COSTS),
        *(_amount(name, optional=True) for name in VALVE_TERMS),
    ),
    key=("unit",),
    ordered=(POWER_LIMITS,),
    together=(VALVE_TERMS,),
)

ZONES = Schema(
    "zones",
    (Column("plant", str, refers_to="plants"), *map(_amount, ZONE_EDGES)),
    key=("plant", ZONE_EDGES[0]),
    ordered=(ZONE_EDGES,),
    optional=True,
)

SCHEMAS = (PLANTS, HOURS, THERMAL, ZONES)

_switch = partial(Column, optional=True)
SETTINGS = (
    _switch("release_before_start", str, default="zero", choices=get_args(ReleaseBeforeStart)),
    _switch("negative_output", str, default="clip", choices=get_args(NegativeOutput)),
    _switch("zones", bool, default=True),
    _switch("valve_points", bool, default=True),
)


BUILTIN_TABLES = CsvFolder(Path(__file__).parent / "data" / "cascade4")

_MOST_NAMED = 10


def model_from(source: CellSource, given: Mapping[str, Any]) -> tuple[HydrothermalModel, list[str]]:
    """With its warnings. `given` switches win over the table's. Raises one `InputError`."""
    reader = TableReader(source)
    switches = read_settings(reader, SETTINGS, given)
    plants, hours, units, zone_rows = (reader.read(schema) for schema in SCHEMAS)
    number_hours(reader, HOURS, hours)
    zones_of: dict[str, list[Row]] = {}
    for row in sorted(zone_rows, key=lambda row: _pair(row, ZONE_EDGES)):
        zones_of.setdefault(row["plant"], []).append(row)
    for row in plants:
        _check_plant(reader, row)
        _check_zones(reader, row, zones_of.get(row["plant"], []))
    _check_rivers(reader, plants)
    _check_hours(reader, hours, len(plants))
    _check_units(reader, units, switches["valve_points"])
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
        tuple(_thermal_unit(row, switches["valve_points"]) for row in units),
        tuple(row["load_mw"] for row in hours),
        clips_output=switches["negative_output"] == "clip",
    )
    with_valves = [row for row in units if all(_pair(row, VALVE_TERMS))]
    stated = (
        ("zones", zone_rows, ZONES, ZONE_EDGES),
        ("valve_points", with_valves, THERMAL, VALVE_TERMS),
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
    discharge_limits = _pair(row, DISCHARGE_LIMITS)
    return Plant(
        name=row["plant"],
        downstream=downstream,
        travel_time_h=row["travel_time_h"] or 0,
        volume_limits=_pair(row, VOLUME_LIMITS),
        volume_start=row["volume_start_1e4m3"],
        volume_end=row["volume_end_1e4m3"],
        discharge_limits=discharge_limits,
        power_limits_mw=_pair(row, POWER_LIMITS),
        coefficients=tuple(row[column] for column in COEFFICIENTS),
        inflow=tuple(hour[INFLOW.format(row["plant"])] for hour in hours),
        zones=tuple(_pair(zone, ZONE_EDGES) for zone in zones),
        release_before_start=discharge_limits[0] if release_before_start == "minimum" else 0.0,
    )


def _thermal_unit(row: Row, valve_points: bool) -> ThermalUnit:
    cost = PolynomialCost(tuple(row[column] for column in reversed(COSTS)))
    terms = _pair(row, VALVE_TERMS)
    valves = (ValvePoints(*terms),) if valve_points and all(terms) else ()
    return ThermalUnit(row["unit"], _pair(row, POWER_LIMITS), cost, valves)


def _check_units(reader: TableReader, units: Sequence[Row], valve_points: bool) -> None:
    if fault := FLEET_UNITS.fault(len(units), "Merge some into equivalent ones."):
        reader.fault(THERMAL, fault)
    # The sharing among several units visits each of their valve points.
    if valve_points and len(units) > 1:
        rippled = [row for row in units if all(_pair(row, VALVE_TERMS))]
        turns = sum(r[VALVE_TERMS[1]] * (r["power_max_mw"] - r["power_min_mw"]) for r in rippled)
        if fault := VALVE_POINTS.fault(int(turns / pi), f"Is {VALVE_TERMS[1]} in rad/MW?"):
            reader.fault(THERMAL, fault)


def _check_plant(reader: TableReader, row: Row) -> None:
    if row["downstream_plant"] is not None and row["travel_time_h"] is None:
        reader.fault(row, "travel_time_h is empty. Give the hours to the downstream plant, or 0.")
    if row["downstream_plant"] is None and row["travel_time_h"]:
        reader.fault(row, "travel_time_h has no downstream_plant. Name one, or empty the cell.")
    low, high = _pair(row, VOLUME_LIMITS)
    for column in ("volume_start_1e4m3", "volume_end_1e4m3"):
        if low <= high and not low <= row[column] <= high:
            reader.fault(
                row,
                f"{column} {row[column]:g} is outside the volume limits, {low:g} to {high:g}. "
                "Correct it, or widen them.",
            )


def _check_zones(reader: TableReader, plant: Row, zones: Sequence[Row]) -> None:
    low, high = _pair(plant, DISCHARGE_LIMITS)
    limits = f"the plant's discharge limits, {low:g} to {high:g}"
    for zone in zones:
        start, end = _pair(zone, ZONE_EDGES)
        if start < low <= high < end:
            reader.fault(zone, f"the zone leaves nothing of {limits}. Narrow it.")
        elif low <= high and start <= end and (end < low or start > high):
            reader.fault(zone, f"the zone lies outside {limits}. Correct or remove it.")
    for before, zone in pairwise(zones):
        if zone[ZONE_EDGES[0]] < before[ZONE_EDGES[1]]:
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
    cure = f"There is one for each of {plants:,} plants in each hour. Schedule a shorter period."
    if fault := VARIABLES.fault(plants * len(hours), cure):
        reader.fault(HOURS, fault)


_TITLES = {
    PLANTS: "A row for each hydro plant",
    HOURS: "A row for each hour, numbered from 1",
    THERMAL: "A row for each thermal unit",
    ZONES: "Prohibited ranges of discharge, any number to a plant (optional)",
}
_NOTES = """
Units are in the columns' names. Water is in 10,000 m3 (1e4m3).

plants
  downstream_plant, travel_time_h   where the discharge goes, and in how many whole hours; empty
                                    for the last plant of a river. Several plants may feed one.
  volume_start, volume_end          the reservoir before the first hour, and after the last
  c1_vv ... c6_mw                   MW = c1 V^2 + c2 Q^2 + c3 V Q + c4 V + c5 Q + c6, with the
                                    volume V at the hour's end and the discharge Q
hours
  inflow_<plant>_1e4m3_per_h        natural inflow: one such column for each plant
thermal
  power_min_mw, power_max_mw        every unit runs within these in every hour
  a, b, c                           $/h = a + b P + c P^2
  valve_e, valve_f                  add |e sin(f (power_min - P))|; both may be empty
settings
  release_before_start              what each plant discharged before hour 1: zero or minimum
  negative_output                   clip takes it as 0 MW, and forbid as a broken limit
  zones, valve_points               yes or no: whether those in the tables apply
"""


def template_of(source: CellSource, switches: Mapping[str, Value]) -> Template:
    return Template([*copied_tables(source, _TITLES), settings_table(switches)], _NOTES)
