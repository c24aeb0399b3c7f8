"""From tables and switches to a model, with the checks that span rows and tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from math import gcd, inf, lcm
from pathlib import Path
from typing import Any

from hbmo_problems.errors import InputError, suggest
from hbmo_problems.expansion.doubts import doubts_about
from hbmo_problems.expansion.model import TOLERANCE, Candidate, ExpansionModel, Plant, Switches
from hbmo_problems.expansion.schemas import (
    ASSUMED,
    CANDIDATES,
    EXISTING,
    FUEL_MIX,
    LOAD_DURATION,
    SETTINGS,
    STAGES,
)
from hbmo_problems.limits import PLAN_VARIABLES, PLANTS
from hbmo_problems.tables.cells import CellSource, CsvFolder
from hbmo_problems.tables.reader import Row, TableReader
from hbmo_problems.tables.settings import place_of_setting, read_settings
from hbmo_problems.tables.template import as_in_template
from hbmo_problems.tables.text import folded, shown

BUILTIN_TABLES = CsvFolder(Path(__file__).parent / "data")

_MOST_GRID_POINTS = 4_000_000
_MOST_FUELS_OFFERED = 50


def model_from(source: CellSource, given: Mapping[str, Any]) -> tuple[ExpansionModel, list[str]]:
    """With its warnings. `given` switches win over the table's. Raises one `InputError`."""
    reader = TableReader(source)
    settings = read_settings(reader, SETTINGS, given)
    assumed = {name: value for name, value in ASSUMED.items() if settings.get(name, 0) is None}
    settings |= assumed
    existing, candidates = reader.read(EXISTING), reader.read(CANDIDATES)
    stages = sorted(reader.read(STAGES), key=lambda row: row["stage"])
    curve = sorted(reader.read(LOAD_DURATION), key=lambda row: row["load_pct_of_peak"])
    mix = _read_mix(reader, settings.get("fuel_mix"))
    settings |= {"stages": settings.get("stages") or len(stages), "fuel_mix": bool(mix)}

    peaks_mw = tuple(row["peak_load_mw"] for row in stages[: settings["stages"]])
    units = [*existing, *candidates]
    # A fuel is known by its first spelling, whatever the letter case of the others.
    typed = [reader.all_rows(EXISTING), reader.all_rows(CANDIDATES)]
    burnt = [row.values.get("fuel") for rows in typed for row in rows]
    fuels = {folded(fuel): fuel for fuel in reversed(burnt) if fuel}
    if fault := PLANTS.fault(len(units), "Merge plants that are alike into one of several units."):
        reader.fault(EXISTING, fault)
        reader.finish()
    if reader.is_whole(STAGES):
        _check_stages(reader, stages, settings["stages"], len(candidates), "stages" in given)
    if reader.is_whole(LOAD_DURATION):
        _check_curve(reader, curve)
    if mix and all(typed) and all(burnt):
        _check_mix(reader, mix, fuels)
    if units and 0 < len(peaks_mw) * len(candidates) <= PLAN_VARIABLES.most:
        _check_grid(reader, units, peaks_mw)
    faults = _reserve_faults(reader, settings, given, source.label("settings"))
    try:
        reader.finish()
    except InputError as error:
        faults += error.faults
    if faults:
        raise InputError(*faults)

    points = {0.0: 1.0} | {r["load_pct_of_peak"] / 100: r["time_exceeded_pct"] / 100 for r in curve}
    model = ExpansionModel(
        Switches(**settings),
        existing=tuple(Plant(row["plant"], *_unit(row, fuels), row["units"]) for row in existing),
        candidates=tuple(
            Candidate(
                row["type"],
                *_unit(row, fuels),
                row["max_units_per_stage"],
                row["capital_cost_usd_per_kw"],
                row["salvage_factor"],
            )
            for row in candidates
        ),
        peaks_mw=peaks_mw,
        load_duration=tuple(points.items()),
        share_limits={
            fuels[folded(row["fuel"])]: (
                row["min_capacity_share_pct"] / 100,
                row["max_capacity_share_pct"] / 100,
            )
            for row in mix
        },
        grid_mw=_grid_mw(units),
    )
    warnings = [*reader.warnings, *doubts_about(model)]
    if assumed:
        values = ", ".join(f"{name} = {value:g}" for name, value in assumed.items())
        warnings.append(f"Assuming {values}. Give your own in {source.label('settings')}.")
    unplanned = len(stages) > len(peaks_mw) and "stages" not in given
    if unplanned and not as_in_template(stages, BUILTIN_TABLES, STAGES, ["peak_load_mw"]):
        warnings.append(
            f"{source.label('settings')} has stages = {len(peaks_mw)}, so the later of the "
            f"{len(stages)} stages are not planned."
        )
    return model, warnings


def _read_mix(reader: TableReader, applies: bool | None) -> list[Row]:
    """With no switch, the table applies if it is there."""
    if applies is False:
        reader.skip(FUEL_MIX)
        return []
    return reader.read(replace(FUEL_MIX, optional=applies is None))


def _unit(row: Row, fuels: dict[str, str]) -> tuple[str, float, float, float, float]:
    return (
        fuels[folded(row["fuel"])],
        row["unit_capacity_mw"],
        row["forced_outage_rate_pct"] / 100,
        row["operating_cost_usd_per_kwh"],
        row["fixed_om_usd_per_kw_month"],
    )


def _reserve_faults(
    reader: TableReader, settings: Mapping[str, Any], given: Mapping[str, Any], table: str
) -> list[str]:
    names = ("reserve_min_pct", "reserve_max_pct")
    if settings.get(names[0], -inf) <= settings.get(names[1], inf):
        return []
    low, high = (f"{'problem.' * (name in given)}{name} {settings[name]:g}" for name in names)
    places = [place_of_setting(reader, name) for name in names if name not in given]
    where = next((place.place for place in places if isinstance(place, Row)), table)
    fault = f"{low} is above {high}. Lower the first or raise the second."
    return [f"{where}: {fault}" if places else fault]


def _check_stages(
    reader: TableReader, rows: Sequence[Row], wanted: int, types: int, by_key: bool
) -> None:
    for number, row in enumerate(rows, start=1):
        if row["stage"] != number:
            reader.fault(row, f"there is no stage {number}. Number them 1, 2, 3 with no gaps.")
            break
    if wanted > len(rows) and by_key:
        reader.fault(
            STAGES,
            f"problem.stages is {wanted}, but the table has {len(rows)}. Lower it, or add rows.",
        )
    elif wanted > len(rows):
        reader.fault(
            place_of_setting(reader, "stages"),
            f"value is {wanted}, but the table of stages has {len(rows)}. Lower it, or empty the "
            "cell to plan them all.",
        )
    elif fault := PLAN_VARIABLES.fault(wanted * types, "Use longer stages or fewer types."):
        reader.fault(STAGES, f"with {wanted:,} stages of {types:,} types, {fault}")


def _check_curve(reader: TableReader, rows: Sequence[Row]) -> None:
    if rows[0]["time_exceeded_pct"] != 100:
        reader.fault(
            rows[0], "the lowest load must have time_exceeded_pct 100. Add a row for the base load."
        )
    if (rows[-1]["load_pct_of_peak"], rows[-1]["time_exceeded_pct"]) != (100, 0):
        reader.fault(
            rows[-1], "the curve must end at the peak: load_pct_of_peak 100, time_exceeded_pct 0."
        )
    for lower, higher in pairwise(rows):
        if higher["time_exceeded_pct"] > lower["time_exceeded_pct"]:
            reader.fault(
                higher,
                f"time_exceeded_pct {higher['time_exceeded_pct']:g} is above the "
                f"{lower['time_exceeded_pct']:g} of a lower load. It may only fall as load rises.",
            )


def _check_mix(reader: TableReader, rows: Sequence[Row], fuels: dict[str, str]) -> None:
    first: dict[str, Row] = {}
    offered = [shown(fuel) for fuel in fuels.values()][:_MOST_FUELS_OFFERED]
    for row in rows:
        fuel = row["fuel"]
        if folded(fuel) not in fuels:
            hint = suggest(shown(fuel), offered) if len(first) < _MOST_FUELS_OFFERED else ""
            reader.fault(row, f"no plant or candidate uses {shown(fuel)}. {hint}")
        if (earlier := first.setdefault(folded(fuel), row)) is not row:
            reader.fault(row, f"the same fuel as {earlier.place}. Change or remove one.")
    if not reader.is_whole(FUEL_MIX):
        return
    least, most = (sum(row[f"{end}_capacity_share_pct"] for row in rows) for end in ("min", "max"))
    if least / 100 > 1 + TOLERANCE:
        reader.fault(FUEL_MIX, f"the least shares add up to {least:g}%. Lower them to 100 in all.")
    if most / 100 < 1 - TOLERANCE and first.keys() >= fuels.keys():
        reader.fault(
            FUEL_MIX, f"the greatest shares add up to only {most:g}%. Raise them to 100 in all."
        )


def _size_mw(row: Row) -> Fraction:
    """As it was typed: 12 digits drop the noise that a spreadsheet's arithmetic leaves."""
    return Fraction(f"{row['unit_capacity_mw']:.12g}")


def _grid_mw(rows: Sequence[Row]) -> float:
    sizes = [_size_mw(row) for row in rows]
    return gcd(*(size.numerator for size in sizes)) / lcm(*(size.denominator for size in sizes))


def _check_grid(reader: TableReader, rows: Sequence[Row], peaks_mw: Sequence[float]) -> None:
    finest_mw = len(peaks_mw) * max(peaks_mw) / _MOST_GRID_POINTS
    if (grid_mw := _grid_mw(rows)) >= finest_mw:
        return
    step_mw = next(step for n in range(-12, 12) if (step := Fraction(10) ** n) >= finest_mw)
    for row in rows:
        if _size_mw(row) % step_mw:
            reader.fault(
                row,
                f"unit_capacity_mw {row['unit_capacity_mw']:.12g} is too fine. The sizes' common "
                f"step is {grid_mw:g} MW, and an exact simulation of these peaks needs "
                f"{finest_mw:.3g} MW or more. Round it to a multiple of {float(step_mw):g} MW.",
            )
