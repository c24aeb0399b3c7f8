"""The tables of a fleet and its loads: their schemas, their reader and their template."""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial
from itertools import pairwise
from math import inf, pi
from pathlib import Path

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.dispatch.model import (
    TOLERANCE_MW,
    DispatchModel,
    EmissionCurve,
    LossFormula,
    Ramp,
)
from hbmo_problems.errors import InputError
from hbmo_problems.generators.inputs import check_fuel_ranges
from hbmo_problems.generators.model import (
    Fuel,
    PolynomialCost,
    Range,
    ThermalUnit,
    ValvePoints,
)
from hbmo_problems.limits import FLEET_UNITS, VALVE_POINTS, VARIABLES
from hbmo_problems.listing import listed
from hbmo_problems.tables import (
    HOUR,
    CellSource,
    Column,
    CsvFolder,
    Row,
    Schema,
    TableReader,
    Template,
    copied_tables,
    number_hours,
    shown,
)
from hbmo_problems.tradeoffs import TradeoffKeys, checked_tradeoffs, known_objective

# Far beyond any real system, and small enough that no cost overflows.
_LARGEST, _LARGEST_EXPONENT = 1e9, 50
_signed = partial(Column, minimum=-_LARGEST, maximum=_LARGEST)
_amount = partial(Column, minimum=0, maximum=_LARGEST)
_unit = partial(Column, kind=str, refers_to="units")

LIMITS = ("pmin_mw", "pmax_mw")
EDGES = ("low_mw", "high_mw")
COSTS = ("a_usd_per_mw2h", "b_usd_per_mwh", "c_usd_per_h")
VALVE_TERMS = ("valve_d_usd_per_h", "valve_e_rad_per_mw")
RAMPS = ("ramp_up_mw", "ramp_down_mw")
EMISSIONS = tuple(field.name for field in fields(EmissionCurve))
FACTORS = ("unit", "other_unit")
_CURVE = tuple(_signed(name, optional=True) for name in (*COSTS, *VALVE_TERMS))

UNITS = Schema(
    "units",
    (
        Column("unit", str),
        *map(_amount, LIMITS),
        *_CURVE,
        *(_amount(name, optional=True) for name in (*RAMPS, "initial_mw")),
        *(_signed(name, optional=True) for name in EMISSIONS),
    ),
    key=("unit",),
    ordered=(LIMITS,),
    together=(VALVE_TERMS,),
)

HOURS = Schema("hours", (HOUR, _amount("load_mw")), key=("hour",))

ZONES = Schema(
    "zones",
    (_unit("unit"), *map(_amount, EDGES)),
    key=("unit", EDGES[0]),
    ordered=(EDGES,),
    optional=True,
)

FUELS = Schema(
    "fuels",
    (_unit("unit"), Column("fuel", str, optional=True), *map(_amount, EDGES), *_CURVE),
    key=("unit", EDGES[0]),
    ordered=(EDGES,),
    together=(VALVE_TERMS,),
    optional=True,
)

LOSSES = Schema(
    "losses",
    (*(_unit(name, blank=True) for name in FACTORS), _signed("coefficient")),
    key=FACTORS,
    optional=True,
)

SCHEMAS = (UNITS, HOURS, ZONES, FUELS, LOSSES)

_TITLES = {
    UNITS: "A row for each generating unit",
    HOURS: "A row for each hour, numbered from 1. One row makes a static dispatch",
    ZONES: "Prohibited ranges of output, any number to a unit (optional)",
    FUELS: "Ranges of a unit's output that have costs of their own (optional)",
    LOSSES: "The terms of the network's loss (optional)",
}
_NOTES = """
Units are in the columns' names. An empty cell means none.

units
  a, b, c                     $/h = a P^2 + b P + c; empty for a unit that has fuels
  valve_d, valve_e            add |d sin(e (pmin - P))|
  ramp_up_mw, ramp_down_mw    the most that the output may change from one hour to the next
  initial_mw                  the output before hour 1, from which the ramps then hold too
  alpha ... lambda            t/h emitted = alpha + beta P + gamma P^2 + zeta exp(lambda P), for
                              problem.tradeoffs=[cost,emissions]
zones
  low_mw, high_mw             the unit may run at these two outputs, but not between them
fuels
  low_mw, high_mw             a unit's ranges cover its limits, with no gap or overlap. Where two
                              meet, the cheaper holds. Each one's sine starts at its low_mw.
losses
  coefficient                 MW of loss = the sum of coefficient x P of unit x P of other_unit,
                              with P in MW and an empty name standing for 1. Give both halves of a
                              symmetric B matrix. From per unit on 100 MVA, divide B by 100 and
                              multiply B00 by 100.
"""


def builtin_tables(system: str) -> CsvFolder:
    return CsvFolder(Path(__file__).parent / "data" / system)


def template_of(source: CellSource) -> Template:
    return Template(copied_tables(source, _TITLES), _NOTES)


def model_from(source: CellSource) -> tuple[DispatchModel, list[str]]:
    """With its warnings. Raises one `InputError`."""
    reader = TableReader(source)
    units, hours, zone_rows, fuel_rows, terms = (reader.read(schema) for schema in SCHEMAS)
    number_hours(reader, HOURS, hours)
    zones, fuels = _by_unit(zone_rows, units), _by_unit(fuel_rows, units)
    for row, own_zones, own_fuels in zip(units, zones, fuels, strict=True):
        _check_zones(reader, row, own_zones)
        _check_start(reader, row, own_zones)
        _check_emissions(reader, row)
        if reader.is_whole(FUELS):
            _check_costs(reader, row, own_fuels)
    _check_hours(reader, hours, len(units))
    reader.finish()

    model = DispatchModel(
        units=tuple(map(_thermal_unit, units, zones, fuels)),
        ramps=tuple(map(_ramp, units)),
        initial_mw=tuple(row["initial_mw"] for row in units),
        load_mw=tuple(row["load_mw"] for row in hours),
        loss=_loss(terms, units),
        fuel_names=tuple(
            tuple(row["fuel"] or str(number) for number, row in enumerate(own, start=1))
            for own in fuels
        ),
        emissions=tuple(curves) if any(curves := list(map(_emission_curve, units))) else (),
    )
    warnings = [*reader.warnings, *_unused_costs(units, fuels), *_one_triangle(source, terms)]
    _check_supply(reader, model, hours)
    reader.finish()
    return model, warnings


def with_tradeoffs(
    model: DispatchModel, keys: TradeoffKeys, where: str, warnings: list[str]
) -> DispatchModel:
    """Adds to `warnings`. Raises `InputError` for an objective that the fleet has no data for."""
    names = keys.tradeoffs or ()
    labels = [model.labels[known_objective(name, model.labels)] for name in names]
    tradeoffs = checked_tradeoffs(keys.tradeoffs, labels, keys.reference_point)
    if "emissions" in names:
        if not model.emissions:
            raise InputError(
                f"problem.tradeoffs has emissions, but no unit of {where} has coefficients. Fill "
                f"in {', '.join(EMISSIONS)} in the table units, which `hbmo init` writes out."
            )
        pairs = zip(model.units, model.emissions, strict=True)
        if clean := [shown(unit.name) for unit, curve in pairs if curve is None]:
            warnings.append(
                f"{where}: no emissions are given for unit {listed(clean)}, so none are counted."
            )
    if "loss" in names and not (model.loss.quadratic or model.loss.linear):
        raise InputError(
            f"problem.tradeoffs has loss, but that of {where} does not depend on the outputs. Give "
            "the table losses, or take a case that has one, such as dispatch/gaing15."
        )
    return replace(model, tradeoffs=tradeoffs)


def _emission_curve(row: Row) -> EmissionCurve | None:
    if all(row[column] is None for column in EMISSIONS):
        return None
    curve = EmissionCurve(*(row[column] or 0.0 for column in EMISSIONS))
    return curve if curve.zeta_t_per_h else replace(curve, lambda_per_mw=0.0)


def _check_emissions(reader: TableReader, unit: Row) -> None:
    curve = _emission_curve(unit)
    if curve and (exponent := curve.lambda_per_mw * unit["pmax_mw"]) > _LARGEST_EXPONENT:
        reader.fault(
            unit,
            f"at pmax_mw the emissions hold exp({exponent:.4g}). lambda_per_mw is for outputs in "
            "MW: divide one that is per unit by the base MVA.",
        )


def _pair(row: Row, columns: tuple[str, str]) -> Range:
    return row[columns[0]], row[columns[1]]


def _by_unit(rows: Sequence[Row], units: Sequence[Row]) -> list[list[Row]]:
    """Each unit's ranges, in rising order."""
    own: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: _pair(row, EDGES)):
        own.setdefault(row["unit"], []).append(row)
    return [own.get(unit["unit"], []) for unit in units]


def _curve(row: Row) -> tuple[PolynomialCost, tuple[ValvePoints, ...]]:
    terms = _pair(row, VALVE_TERMS)
    cost = PolynomialCost(tuple(row[column] or 0.0 for column in COSTS))
    return cost, (ValvePoints(*terms),) if all(terms) else ()


def _has_cost(row: Row) -> bool:
    return any(row[column] is not None for column in COSTS)


def _thermal_unit(row: Row, zones: Sequence[Row], fuels: Sequence[Row]) -> ThermalUnit:
    return ThermalUnit(
        row["unit"],
        _pair(row, LIMITS),
        *_curve(row),
        zones_mw=tuple(_pair(zone, EDGES) for zone in zones),
        fuels=tuple(Fuel(_pair(fuel, EDGES), *_curve(fuel)) for fuel in fuels),
    )


def _ramp(row: Row) -> Ramp:
    return Ramp(*(inf if row[column] is None else row[column] for column in RAMPS))


def _loss(terms: Sequence[Row], units: Sequence[Row]) -> LossFormula:
    if not terms:
        return LossFormula()
    # The outputs with a 1 after them make every term one of a single matrix.
    position = {row["unit"]: at for at, row in enumerate(units)} | {None: len(units)}
    matrix = np.zeros((len(position), len(position)))
    for row in terms:
        matrix[position[row["unit"]], position[row["other_unit"]]] = row["coefficient"]
    quadratic, linear = matrix[:-1, :-1], matrix[:-1, -1] + matrix[-1, :-1]
    return LossFormula(
        tuple(map(tuple, quadratic.tolist())) if quadratic.any() else (),
        tuple(linear.tolist()) if linear.any() else (),
        float(matrix[-1, -1]),
    )


def _unused_costs(units: Sequence[Row], fuels: Sequence[Sequence[Row]]) -> list[str]:
    both = [row for row, own in zip(units, fuels, strict=True) if own and _has_cost(row)]
    return [f"{row.place}: a unit that has fuels is priced by those alone." for row in both[:1]]


def _one_triangle(source: CellSource, terms: Sequence[Row]) -> list[str]:
    pairs = {(row["unit"], row["other_unit"]) for row in terms if row["coefficient"]}
    crossed = {pair for pair in pairs if None not in pair and pair[0] != pair[1]}
    if not crossed or any(pair[::-1] in crossed for pair in crossed):
        return []
    return [
        f"{source.label(LOSSES.name)} gives each pair of units in one order only, and each row "
        "counts once. If it is half of a symmetric B matrix, add the other half."
    ]


def _check_zones(reader: TableReader, unit: Row, zones: Sequence[Row]) -> None:
    low, high = _pair(unit, LIMITS)
    limits = f"the unit's limits, {low:g} to {high:g} MW"
    for zone in zones:
        start, end = _pair(zone, EDGES)
        if start < low <= high < end:
            reader.fault(zone, f"the zone leaves nothing of {limits}. Narrow it.")
        elif low <= high and start <= end and (end < low or start > high):
            reader.fault(zone, f"the zone lies outside {limits}. Correct or remove it.")
    for before, zone in pairwise(zones):
        if zone["low_mw"] < before["high_mw"]:
            reader.fault(zone, f"the zone overlaps that of {before.place}. Merge the two.")


def _check_start(reader: TableReader, unit: Row, zones: Sequence[Row]) -> None:
    (low, high), ramp, initial_mw = _pair(unit, LIMITS), _ramp(unit), unit["initial_mw"]
    if initial_mw is None or low > high:
        return
    least, most = max(low, initial_mw - ramp.down_mw), min(high, initial_mw + ramp.up_mw)
    start = f"from initial_mw {initial_mw:g}, the ramps"
    cure = "Correct it or them, or empty initial_mw."
    if least > most + TOLERANCE_MW / 4:
        reader.fault(unit, f"{start} do not reach the limits, {low:g} to {high:g} MW. {cure}")
    for zone in zones:
        if zone["low_mw"] + TOLERANCE_MW / 4 < least <= most < zone["high_mw"] - TOLERANCE_MW / 4:
            reader.fault(unit, f"{start} do not lead out of the zone of {zone.place}. {cure}")


def _check_costs(reader: TableReader, unit: Row, fuels: Sequence[Row]) -> None:
    for row, columns in [(fuel, EDGES) for fuel in fuels] or [(unit, LIMITS)]:
        if not _has_cost(row):
            other = "" if fuels else ", or give the unit fuels"
            reader.fault(row, f"there is no cost. Fill in {', '.join(COSTS)}{other}.")
        low, high = _pair(row, columns)
        count = int(abs(row[VALVE_TERMS[1]] or 0) * (high - low) / pi)
        if fault := VALVE_POINTS.fault(count, f"Check that {VALVE_TERMS[1]} is in rad/MW."):
            reader.fault(row, fault)
    if fuels:
        check_fuel_ranges(reader, fuels, EDGES, _pair(unit, LIMITS))


def _check_hours(reader: TableReader, hours: Sequence[Row], units: int) -> None:
    cure = f"There is one for each of {units:,} units in each hour. Dispatch a shorter period."
    if fault := FLEET_UNITS.fault(units, "Dispatch a part of the fleet."):
        reader.fault(UNITS, fault)
    elif fault := VARIABLES.fault(units * len(hours), cure):
        reader.fault(HOURS, fault)


def _check_supply(reader: TableReader, model: DispatchModel, hours: Sequence[Row]) -> None:
    """Refuses only loads that are surely out of reach. Zones may rule out more."""
    low, high = np.array([_extremes(unit) for unit in model.units]).T
    up, down = np.array([(ramp.up_mw, ramp.down_mw) for ramp in model.ramps]).T
    quadratic = np.array(model.loss.quadratic or np.zeros((len(low), len(low))))
    linear = np.array(model.loss.linear or np.zeros(len(low)))
    slopes = (quadratic + quadratic.T) * np.array([low, high])[:, None]
    least_lost, most_lost = (linear + pick(slopes, axis=0).sum(axis=1) for pick in (np.min, np.max))
    if most_lost.max() >= 1:
        reader.fault(
            LOSSES,
            f"one more MW from unit {shown(model.units[most_lost.argmax()].name)} can add "
            f"{most_lost.max():.3g} MW of loss. The coefficients are for outputs in MW: divide "
            "those that are per unit, and have two units, by the base MVA.",
        )
        return

    def delivered_mw(p_mw: FloatArray) -> float:
        return p_mw.sum() - p_mw @ quadratic @ p_mw - linear @ p_mw - model.loss.constant_mw

    rise_mw, fall_mw = ((1 - least_lost) @ np.minimum(ramp, high - low) for ramp in (up, down))
    initial_mw = np.array(model.initial_mw, dtype=np.float64)
    before_mw = None
    for row in hours:
        load_mw = row["load_mw"]
        # A unit with no initial output has NaN here, which fmax and fmin pass over.
        least_mw = delivered_mw(np.fmax(low, initial_mw - row["hour"] * down))
        most_mw = delivered_mw(np.fmin(high, initial_mw + row["hour"] * up))
        if not least_mw - TOLERANCE_MW <= load_mw <= most_mw + TOLERANCE_MW:
            reader.fault(
                row,
                f"load_mw {load_mw:.10g} is outside the {least_mw:.10g} to {most_mw:.10g} MW that "
                "the units can deliver then, all running. Correct it, or their limits and ramps.",
            )
            before_mw = None
            continue
        change_mw = 0.0 if before_mw is None else load_mw - before_mw
        verb, reach_mw = ("rises", rise_mw) if change_mw > 0 else ("falls", fall_mw)
        if abs(change_mw) > reach_mw + TOLERANCE_MW:
            reader.fault(
                row,
                f"the load {verb} by {abs(change_mw):.10g} MW, and the units' ramps allow at most "
                f"{reach_mw:.10g}. Correct it, or them.",
            )
        before_mw = load_mw


def _extremes(unit: ThermalUnit) -> Range:
    """The limits, or the far edge of a zone that covers one."""
    low, high = unit.limits_mw
    for start, end in unit.zones_mw:
        low, high = end if start < low < end else low, start if start < high < end else high
    return low, high
