"""What the tables of an optimal power flow must keep beyond their schemas."""

from collections.abc import Sequence
from math import isfinite, pi

from hbmo_problems.opf.schemas import BRANCHES, BUSES, COST_COLUMNS, GENERATORS
from hbmo_problems.tables import Row, TableReader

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
    _check_costs(reader, generators)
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


def _check_costs(reader: TableReader, generators: Sequence[Row]) -> None:
    if all(row[name] is None for row in generators for name in COST_COLUMNS):
        return
    for name in COST_COLUMNS:
        blank = [row for row in generators if row[name] is None]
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
