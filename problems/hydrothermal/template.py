"""A hydrothermal system as tables for users to change."""

from collections.abc import Mapping

from hbmo_problems.hydrothermal.schemas import HOURS, PLANTS, THERMAL, ZONES
from hbmo_problems.tables import CellSource, Template, Value, copied_tables, settings_table

_TITLES = {
    PLANTS: "A row for each hydro plant",
    HOURS: "A row for each hour, numbered from 1",
    THERMAL: "One thermal unit, which stands for all",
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
  a, b, c                           $/h = a + b P + c P^2
  valve_e, valve_f                  add |e sin(f (power_min - P))|; both may be empty
settings
  release_before_start              what each plant discharged before hour 1: zero or minimum
  negative_output                   clip takes it as 0 MW, and forbid as a broken limit
  zones, valve_points               yes or no: whether those in the tables apply
"""


def template_of(source: CellSource, switches: Mapping[str, Value]) -> Template:
    return Template([*copied_tables(source, _TITLES), settings_table(switches)], _NOTES)
