"""What a study must keep beyond its schemas, and warnings of likely mistakes."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import pairwise
from math import gcd, inf, lcm
from typing import Any

from hbmo_problems.errors import suggest
from hbmo_problems.expansion.inputs.schemas import (
    FUEL_MIX,
    STAGES,
)
from hbmo_problems.expansion.model import TOLERANCE, ExpansionModel
from hbmo_problems.limits import PLAN_VARIABLES
from hbmo_problems.tables import Row, TableReader, folded, place_of_setting, shown

_MOST_GRID_POINTS = 4_000_000
_MOST_FUELS_OFFERED = 50


def reserve_faults(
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


def check_stages(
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


def check_curve(reader: TableReader, rows: Sequence[Row]) -> None:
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


def check_mix(reader: TableReader, rows: Sequence[Row], fuels: dict[str, str]) -> None:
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


def check_grid(reader: TableReader, rows: Sequence[Row], peaks_mw: Sequence[float]) -> None:
    finest_mw = len(peaks_mw) * max(peaks_mw) / _MOST_GRID_POINTS
    if (grid_mw := common_step_mw(rows)) >= finest_mw:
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


def common_step_mw(rows: Sequence[Row]) -> float:
    sizes = [_size_mw(row) for row in rows]
    return gcd(*(size.numerator for size in sizes)) / lcm(*(size.denominator for size in sizes))


def _size_mw(row: Row) -> Fraction:
    """As it was typed: 12 digits drop the noise that a spreadsheet's arithmetic leaves."""
    return Fraction(f"{row['unit_capacity_mw']:.12g}")


_SUSPECT_USD_PER_KWH = 2.0


def input_warnings(model: ExpansionModel) -> list[str]:
    warnings = [
        f"The fuel mix has no row for {fuel}, so its share has no limit."
        for fuel in model.fuels
        if model.share_limits and fuel not in model.share_limits
    ]
    warnings += [
        f"{unit.name} costs {unit.operating_usd_per_kwh:g} $/kWh to run. Is that figure in $/MWh?"
        for unit in (*model.existing, *model.candidates)
        if unit.operating_usd_per_kwh > _SUSPECT_USD_PER_KWH
    ]
    warnings += [
        f"{name} is only {percent:g}%. If you meant {100 * percent:g}%, write {100 * percent:g}."
        for name, percent, least in _percentages(model)
        if 0 < percent < least
    ]
    least_mw = most_mw = sum(plant.units * plant.capacity_mw for plant in model.existing)
    for stage, peak_mw in enumerate(model.peaks_mw, start=1):
        low_mw = peak_mw * (1 + model.switches.reserve_min_pct / 100)
        high_mw = peak_mw * (1 + model.switches.reserve_max_pct / 100)
        most_mw += sum(unit.most_per_stage * unit.capacity_mw for unit in model.candidates)
        if max(least_mw - high_mw, low_mw - most_mw) > 2 * TOLERANCE * peak_mw:
            warnings.append(
                f"No plan is feasible: the reserve limits ask for {low_mw:g} to {high_mw:g} MW in "
                f"stage {stage}, when the fleet will have {least_mw:g} to {most_mw:g} MW."
            )
            break
        least_mw, most_mw = max(least_mw, low_mw), min(most_mw, high_mw)
    return warnings


def _percentages(model: ExpansionModel) -> list[tuple[str, float, float]]:
    """Each with the least value that does not look like a fraction."""
    outage = max(unit.outage_rate for unit in (*model.existing, *model.candidates))
    return [
        ("discount_rate_pct", model.switches.discount_rate_pct, 0.25),
        ("reserve_max_pct", model.switches.reserve_max_pct, 1.0),
        ("The highest forced_outage_rate_pct", 100 * outage, 0.5),
    ]
