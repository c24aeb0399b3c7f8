"""The tables that state an optimal power flow, in per unit on `BASE_MVA`."""

from math import inf

from hbmo_problems.tables.schema import Column, Schema

BASE_MVA = 100.0
ZONE_COLUMNS = (("zone1_low_mw", "zone1_high_mw"), ("zone2_low_mw", "zone2_high_mw"))

BUSES = Schema(
    "buses",
    (
        Column("bus", int),
        Column("kind", str, choices=("slack", "generator", "load")),
        Column("load_mw"),
        Column("load_mvar"),
        Column("vmin_pu", positive=True),
        Column("vmax_pu", positive=True),
    ),
    key=("bus",),
    ordered=(("vmin_pu", "vmax_pu"),),
)

BRANCHES = Schema(
    "branches",
    (
        Column("branch", int),
        Column("from_bus", int, refers_to="buses"),
        Column("to_bus", int, refers_to="buses"),
        Column("r_pu"),
        Column("x_pu"),
        Column("b_total_pu"),
        Column("rating_mva", blank=True, default=inf, positive=True),
    ),
    key=("branch",),
)

GENERATORS = Schema(
    "generators",
    (
        Column("generator", int),
        Column("bus", int, refers_to="buses"),
        Column("pmin_mw"),
        Column("pmax_mw"),
        Column("qmin_mvar"),
        Column("qmax_mvar"),
        Column("a_usd_per_mw2h"),
        Column("b_usd_per_mwh"),
        Column("c_usd_per_h"),
        Column("valve_d_usd_per_h", optional=True, default=0.0, minimum=0),
        Column("valve_e_rad_per_mw", optional=True, default=0.0, minimum=0),
        *(Column(name, optional=True) for pair in ZONE_COLUMNS for name in pair),
    ),
    key=("generator",),
    ordered=(("pmin_mw", "pmax_mw"), ("qmin_mvar", "qmax_mvar"), *ZONE_COLUMNS),
    together=ZONE_COLUMNS,
)

OUTAGES = Schema(
    "outages",
    (
        Column("branch", int, refers_to="branches"),
        Column("rating_factor", optional=True, minimum=1),
        Column("vmin_pu", optional=True, positive=True),
        Column("vmax_pu", optional=True, positive=True),
    ),
    key=("branch",),
    ordered=(("vmin_pu", "vmax_pu"),),
)

CONTROLS = Schema(
    "controls",
    (
        Column("name", str),
        Column("quantity", str, choices=("p_mw", "vm_pu", "tap", "shunt_mvar")),
        Column("element", str, choices=("generator", "branch", "bus")),
        Column("number", int),
        Column("min"),
        Column("max"),
        Column("step", blank=True, default=0.0, minimum=0),
    ),
    key=("quantity", "number"),
    ordered=(("min", "max"),),
)
