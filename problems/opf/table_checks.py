"""What the tables of an optimal power flow must keep beyond their schemas."""

from collections.abc import Sequence
from math import pi

from hbmo_problems.opf.schemas import BRANCHES, BUSES, GENERATORS
from hbmo_problems.tables.reader import Row, TableReader

_MOST_VALVE_POINTS = 1_000
_MOST_STEPS = 1_000_000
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
