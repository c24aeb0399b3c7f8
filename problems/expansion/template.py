"""An expansion study as tables for users to change."""

from collections.abc import Mapping

from hbmo_problems.expansion.schemas import CANDIDATES, EXISTING, FUEL_MIX, LOAD_DURATION, STAGES
from hbmo_problems.tables import CellSource, Template, Value, copied_tables, settings_table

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
