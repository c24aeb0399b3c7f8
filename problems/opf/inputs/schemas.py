"""The tables that state an optimal power flow, and the checks of their rows.

Impedances are in per unit on `base_mva`.
"""

from collections.abc import Container, Sequence
from math import inf, isfinite, pi

from hbmo_problems.opf.model import EmergencyLimits
from hbmo_problems.tables import Column, Row, Schema, TableReader

ZONE_COLUMNS = (("zone1_low_mw", "zone1_high_mw"), ("zone2_low_mw", "zone2_high_mw"))
COST_COLUMNS = ("a_usd_per_mw2h", "b_usd_per_mwh", "c_usd_per_h")
VALVE_COLUMNS = ("valve_d_usd_per_h", "valve_e_rad_per_mw")
FUEL_EDGES = ("low_mw", "high_mw")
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
        *(Column(name, optional=True, default=0.0, minimum=0) for name in VALVE_COLUMNS),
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
FUELS = Schema(
    "fuels",
    (
        Column("generator", int, refers_to="generators"),
        Column("fuel", str, optional=True),
        *map(Column, FUEL_EDGES),
        *(Column(name, optional=True) for name in COST_COLUMNS),
        *(Column(name, optional=True, minimum=0) for name in VALVE_COLUMNS),
    ),
    key=("generator", "low_mw"),
    ordered=(FUEL_EDGES,),
    together=(VALVE_COLUMNS,),
    optional=True,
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
_MOST_VALVE_POINTS = 1_000
_MOST_STEPS = 1_000_000
_LARGEST_EXPONENT = 30
_TAP_RANGE = (0.1, 10.0)
_ELEMENTS = {
    "p_mw": ("generator", GENERATORS),
    "vm_pu": ("generator", GENERATORS),
    "tap": ("branch", BRANCHES),
    "shunt_mvar": ("bus", BUSES),
}


def check_rows(
    reader: TableReader,
    buses: Sequence[Row],
    branches: Sequence[Row],
    generators: Sequence[Row],
    controls: Sequence[Row],
) -> list[str]:
    """Reports faults to the reader, and returns warnings."""
    for row in branches:
        if row["from_bus"] == row["to_bus"]:
            reader.fault(row, f"from_bus and to_bus are both {row['to_bus']}. Correct one.")
        if abs(complex(row["r_pu"], row["x_pu"])) < 1e-12:
            reader.fault(row, "r_pu and x_pu are both 0. Merge the buses, or give an impedance.")
    for row in generators:
        check_emission(reader, row, row["pmin_mw"], row["pmax_mw"])
        if row["valve_d_usd_per_h"]:
            check_ripple(reader, row, "valve_e_rad_per_mw", row["pmax_mw"] - row["pmin_mw"])
    bus_rows = {row["bus"]: row for row in buses}
    generator_rows = {row["generator"]: row for row in generators}
    for row in controls:
        element, schema = _ELEMENTS[row["quantity"]]
        reader.check_reference(row, "number", schema.name)
        if row["element"] not in (None, element):
            reader.fault(row, f"element is {row['element']}. For this quantity, write {element}.")
        if schema is not GENERATORS:
            check_setting(reader, row, is_tap=schema is BRANCHES)
        elif unit := generator_rows.get(row["number"]):
            _check_repeats_limits(reader, row, unit, bus_rows.get(unit["bus"]))
    return [
        f"{row.place}: its bus is of the kind load, but the generator holds its voltage."
        for row in generators
        if row["bus"] in bus_rows and bus_rows[row["bus"]]["kind"] == "load" and row["in_service"]
    ]


def check_costs(reader: TableReader, generators: Sequence[Row], fuelled: Container[int]) -> None:
    """Every generator has a cost, or none has. Those at the `fuelled` positions have theirs."""
    plain = [row for at, row in enumerate(generators) if at not in fuelled]
    if len(plain) == len(generators) and all(r[n] is None for r in plain for n in COST_COLUMNS):
        return
    for name in COST_COLUMNS:
        blank = [row for row in plain if row[name] is None]
        if len(blank) == len(generators):
            reader.fault(GENERATORS, f"the column {name} is missing or empty. Fill it in.")
        else:
            for row in blank:
                reader.fault(row, f"{name} is empty. Fill it in.")


def check_emission(reader: TableReader, row: Row, low_mw: float, high_mw: float) -> None:
    zeta, rate = row["zeta_t_per_h"], row["lambda_per_mw"]
    if zeta and rate is None:
        reader.fault(row, "zeta_t_per_h is given without lambda_per_mw. Fill that in.")
    elif rate and zeta is None:
        reader.fault(row, "lambda_per_mw is given without zeta_t_per_h. Fill that in.")
    elif zeta:
        exponent = max((rate * mw for mw in (low_mw, high_mw) if isfinite(mw)), default=0)
        if exponent > _LARGEST_EXPONENT:
            reader.fault(
                row,
                f"lambda_per_mw {rate:g} makes exp({exponent:,.0f}) at full output. If your "
                "coefficients take P in per unit, divide lambda and beta by the base MVA, and "
                "gamma by its square.",
            )


def check_ripple(reader: TableReader, row: Row, column: str, range_mw: float) -> None:
    if (count := row[column] * range_mw / pi) > _MOST_VALVE_POINTS:
        reader.fault(
            row,
            f"{column} {row[column]:g} makes {count:,.0f} valve points, and the limit is "
            f"{_MOST_VALVE_POINTS:,}. Is it in radians per MW, such as 0.04?",
        )


def check_setting(reader: TableReader, row: Row, *, is_tap: bool) -> None:
    low, high, step = row["min"], row["max"], row["step"]
    if is_tap and not _TAP_RANGE[0] <= low <= high <= _TAP_RANGE[1] and low <= high:
        reader.fault(
            row,
            f"min {low:g} to max {high:g} is no range of a tap. Give ratios such as 0.9 and 1.1, "
            "not positions or percentages.",
        )
    if step and low < high < low + step * (1 - 1e-9):
        reader.fault(row, f"step {step:g} is more than max less min, which leaves no choice.")
    if step and high - low > _MOST_STEPS * step:
        reader.fault(row, f"step {step:g} is too fine. Leave it blank for a smooth setting.")


def _check_repeats_limits(reader: TableReader, row: Row, generator: Row, bus: Row | None) -> None:
    """A list of all the variables is welcome, but these two kinds have their limits elsewhere."""
    owner, columns = (
        (generator, ("pmin_mw", "pmax_mw"))
        if row["quantity"] == "p_mw"
        else (bus, ("vmin_pu", "vmax_pu"))
    )
    if owner and (row["min"], row["max"], row["step"]) != (*(owner[name] for name in columns), 0):
        reader.fault(
            row,
            f"min and max must repeat {' and '.join(columns)} of {owner.place}, with no step. "
            "Set the limits there, and remove this row.",
        )
