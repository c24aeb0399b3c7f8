"""The tables that state an optimal power flow. Impedances are in per unit on `base_mva`."""

from math import inf

from hbmo_problems.opf.model import EmergencyLimits
from hbmo_problems.tables import Column, Schema

ZONE_COLUMNS = (("zone1_low_mw", "zone1_high_mw"), ("zone2_low_mw", "zone2_high_mw"))

COST_COLUMNS = ("a_usd_per_mw2h", "b_usd_per_mwh", "c_usd_per_h")
EMISSION_COLUMNS = (
    "alpha_t_per_h",
    "beta_t_per_mwh",
    "gamma_t_per_mw2h",
    "zeta_t_per_h",
    "lambda_per_mw",
)

SWITCHES = ("valve_points", "zones", "ratings")
SETTINGS = (
    Column("base_mva", optional=True, default=100.0, positive=True),
    *(Column(name, bool, optional=True, default=True) for name in SWITCHES),
    Column(
        "emergency_rating_factor", optional=True, default=EmergencyLimits.rating_factor, minimum=1
    ),
    Column("emergency_vmin_pu", optional=True, default=EmergencyLimits.vmin_pu, positive=True),
    Column("emergency_vmax_pu", optional=True, default=EmergencyLimits.vmax_pu, positive=True),
    Column("objective", str, optional=True, default="cost"),
)

BUSES = Schema(
    "buses",
    (
        Column("bus", int),
        Column("kind", str, choices=("slack", "generator", "load")),
        Column("load_mw"),
        Column("load_mvar"),
        Column("vmin_pu", positive=True),
        Column("vmax_pu", positive=True),
        Column("shunt_mw", optional=True, default=0.0),
        Column("shunt_mvar", optional=True, default=0.0),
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
        Column("ratio", optional=True, default=1.0, positive=True),
        Column("shift_degrees", optional=True, default=0.0),
        Column("in_service", bool, optional=True, default=True),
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
        *(Column(name, optional=True) for name in COST_COLUMNS),
        Column("valve_d_usd_per_h", optional=True, default=0.0, minimum=0),
        Column("valve_e_rad_per_mw", optional=True, default=0.0, minimum=0),
        *(Column(name, optional=True) for pair in ZONE_COLUMNS for name in pair),
        *(Column(name, optional=True) for name in EMISSION_COLUMNS),
        Column("in_service", bool, optional=True, default=True),
        Column("p_mw", optional=True, default=0.0),
        Column("q_mvar", optional=True, default=0.0),
        Column("vm_pu", optional=True, default=1.0, positive=True),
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
    optional=True,
)

CONTROLS = Schema(
    "controls",
    (
        Column("name", str, optional=True),
        Column("quantity", str, choices=("p_mw", "vm_pu", "tap", "shunt_mvar")),
        Column("element", str, optional=True, choices=("generator", "branch", "bus")),
        Column("number", int),
        Column("min"),
        Column("max"),
        Column("step", blank=True, default=0.0, minimum=0),
        Column("value", optional=True),
    ),
    key=("quantity", "number"),
    ordered=(("min", "max"),),
    optional=True,
)
