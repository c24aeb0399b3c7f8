"""The check of a unit's fuels, for every table that lists them."""

from collections.abc import Sequence
from itertools import pairwise
from math import isfinite

from hbmo_problems.generators.model import FUEL_TOLERANCE_MW, Range
from hbmo_problems.tables import Row, TableReader


def check_fuel_ranges(
    reader: TableReader, fuels: Sequence[Row], edges: tuple[str, str], limits_mw: Range
) -> None:
    """One unit's rows, in rising order, must cover its limits with no gap or overlap."""
    start, end = edges
    for before, fuel in pairwise(fuels):
        if abs(fuel[start] - before[end]) > FUEL_TOLERANCE_MW:
            fault = "leaves a gap after" if fuel[start] > before[end] else "overlaps"
            reader.fault(
                fuel,
                f"the range {fault} that of {before.place}, which ends at {before[end]:.12g} MW. "
                "Let each start where the one before ends.",
            )
    low, high = limits_mw
    if isfinite(low) and fuels[0][start] > low + FUEL_TOLERANCE_MW:
        reader.fault(fuels[0], f"no fuel covers the unit's pmin_mw, {low:g}. Lower {start} to it.")
    if isfinite(high) and max(fuel[end] for fuel in fuels) < high - FUEL_TOLERANCE_MW:
        reader.fault(fuels[-1], f"no fuel covers the unit's pmax_mw, {high:g}. Raise {end} to it.")
