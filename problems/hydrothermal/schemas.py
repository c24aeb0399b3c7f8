"""The tables that state a hydrothermal system."""

from functools import partial
from typing import Literal, get_args

from hbmo_problems.tables import Column, Schema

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
    (Column("hour", int, minimum=1), _amount("load_mw"), _signed(INFLOW, for_each="plants")),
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
