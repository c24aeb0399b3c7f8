"""The reader of an expansion study: from tables and switches to a checked model."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hbmo_problems.errors import InputError
from hbmo_problems.expansion.inputs.checks import (
    check_curve,
    check_grid,
    check_mix,
    check_stages,
    common_step_mw,
    input_warnings,
    reserve_faults,
)
from hbmo_problems.expansion.inputs.schemas import (
    ASSUMED,
    CANDIDATES,
    EXISTING,
    FUEL_MIX,
    LOAD_DURATION,
    SETTINGS,
    STAGES,
)
from hbmo_problems.expansion.model import Candidate, ExistingPlant, ExpansionModel, Switches
from hbmo_problems.limits import PLAN_VARIABLES, PLANTS
from hbmo_problems.tables import (
    CellSource,
    CsvFolder,
    Row,
    TableReader,
    as_in_template,
    folded,
    read_settings,
)

BUILTIN_TABLES = CsvFolder(Path(__file__).parents[1] / "data")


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
        check_stages(reader, stages, settings["stages"], len(candidates), "stages" in given)
    if reader.is_whole(LOAD_DURATION):
        check_curve(reader, curve)
    if mix and all(typed) and all(burnt):
        check_mix(reader, mix, fuels)
    if units and 0 < len(peaks_mw) * len(candidates) <= PLAN_VARIABLES.most:
        check_grid(reader, units, peaks_mw)
    faults = reserve_faults(reader, settings, given, source.label("settings"))
    try:
        reader.finish()
    except InputError as error:
        faults += error.faults
    if faults:
        raise InputError(*faults)

    points = {0.0: 1.0} | {r["load_pct_of_peak"] / 100: r["time_exceeded_pct"] / 100 for r in curve}
    model = ExpansionModel(
        Switches(**settings),
        existing=tuple(
            ExistingPlant(row["plant"], *_unit(row, fuels), row["units"]) for row in existing
        ),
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
        grid_mw=common_step_mw(units),
    )
    warnings = [*reader.warnings, *input_warnings(model)]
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
