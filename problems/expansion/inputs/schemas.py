"""The tables that state an expansion study, and their template."""

from collections.abc import Mapping
from functools import partial
from typing import get_args

from hbmo_problems.expansion.model import MOST_UNITS, Objective
from hbmo_problems.tables import (
    CellSource,
    Column,
    Schema,
    Template,
    Value,
    copied_tables,
    settings_table,
)

_LARGEST_MW = 1e7
_LARGEST_COST = 1e9

_UNIT_COLUMNS = (
    Column("unit_capacity_mw", positive=True, maximum=_LARGEST_MW),
    Column("forced_outage_rate_pct", minimum=0, maximum=100),
    Column("operating_cost_usd_per_kwh", minimum=0, maximum=_LARGEST_COST),
    Column("fixed_om_usd_per_kw_month", minimum=0, maximum=_LARGEST_COST),
)

EXISTING = Schema(
    "existing",
    (
        Column("plant", str),
        Column("fuel", str),
        Column("units", int, minimum=0, maximum=MOST_UNITS),
        *_UNIT_COLUMNS,
    ),
    key=("plant",),
)

CANDIDATES = Schema(
    "candidates",
    (
        Column("type", str),
        Column("fuel", str),
        Column("max_units_per_stage", int, minimum=0, maximum=MOST_UNITS),
        *_UNIT_COLUMNS,
        Column("capital_cost_usd_per_kw", minimum=0, maximum=_LARGEST_COST),
        Column("salvage_factor", minimum=0, maximum=1),
    ),
    key=("type",),
)

STAGES = Schema(
    "stages",
    (Column("stage", int, minimum=1), Column("peak_load_mw", minimum=1e-3, maximum=_LARGEST_MW)),
    key=("stage",),
)

LOAD_DURATION = Schema(
    "load_duration",
    (
        Column("load_pct_of_peak", minimum=0, maximum=100),
        Column("time_exceeded_pct", minimum=0, maximum=100),
    ),
    key=("load_pct_of_peak",),
)

FUEL_MIX = Schema(
    "fuel_mix",
    (
        Column("fuel", str),
        Column("min_capacity_share_pct", minimum=0, maximum=100),
        Column("max_capacity_share_pct", minimum=0, maximum=100),
    ),
    ordered=(("min_capacity_share_pct", "max_capacity_share_pct"),),
)

SCHEMAS = (EXISTING, CANDIDATES, STAGES, LOAD_DURATION, FUEL_MIX)

ASSUMED = {
    "years_per_stage": 2,
    "years_before_first_stage": 2.0,
    "discount_rate_pct": 8.5,
    "reserve_min_pct": 20.0,
    "reserve_max_pct": 40.0,
}
"""Park's figures. They stand in, with a warning, for those that a study does not give."""

_switch = partial(Column, optional=True)
SETTINGS = (
    _switch("stages", int, minimum=1),
    _switch("objective", str, default="total", choices=get_args(Objective)),
    _switch("years_per_stage", int, minimum=1, maximum=100),
    _switch("years_before_first_stage", minimum=0, maximum=100),
    _switch("discount_rate_pct", minimum=0, maximum=100),
    _switch("reserve_min_pct", minimum=-100),
    _switch("reserve_max_pct", minimum=0),
    _switch("lolp_max", minimum=0, maximum=1),
    _switch("fuel_mix", bool),
    _switch("unserved_energy_cost_usd_per_kwh", default=0.0, minimum=0, maximum=1e6),
)


_TITLES = {
    EXISTING: "A row for each plant in service, of one or more like units",
    CANDIDATES: "A row for each type of unit that may be built",
    STAGES: "The peak load of each stage, numbered from 1",
    LOAD_DURATION: "Points of the load-duration curve, joined by straight lines",
    FUEL_MIX: "Limits on each fuel's share of the installed capacity (optional)",
}
_NOTES = """
Units are in the columns' names. A pct is from 0 to 100.

existing, candidates
  fuel                        any name; fuel_mix limits the units that share it
  forced_outage_rate_pct      the chance that a unit is wholly out
  salvage_factor              from 0 to 1: the share of its value that a unit keeps each year
load_duration
  time_exceeded_pct           100 at the lowest load, falling to 0 at 100% of the peak
settings
  stages                      how many of the stages to plan; empty for all
  objective                   total (investment + operation - salvage) or investment
  years_before_first_stage    from the date to which costs are discounted
  reserve_min_pct, _max_pct   installed capacity above the peak
  lolp_max                    loss-of-load probability, as a fraction; empty for no limit
  fuel_mix                    yes or no: whether that table applies
"""


def template_of(source: CellSource, switches: Mapping[str, Value | None]) -> Template:
    return Template([*copied_tables(source, _TITLES), settings_table(switches)], _NOTES)
