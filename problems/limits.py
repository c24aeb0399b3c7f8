"""The stated limits on the size of any input, all set well above real use."""

from dataclasses import dataclass

from hbmo.ranges import MOST_GENES
from hbmo_problems.errors import InputError


@dataclass(frozen=True)
class Limit:
    most: int
    noun: str

    def fault(self, count: int, cure: str) -> str | None:
        """The sentences that refuse `count`, if it is past the limit."""
        if count <= self.most:
            return None
        return f"{count:,} {self.noun} are more than the limit of {self.most:,}. {cure}"


FILE_MB = Limit(200, "MB")
TABLES_MB = Limit(20, "MB")
"""Of all the CSV files of a case, or of one workbook."""
UNPACKED_MB = Limit(100, "MB")
"""Of a compressed file's content."""
ROWS = Limit(200_000, "rows")
CELLS = Limit(1_000_000, "cells")
"""Of one table, as are the rows."""
BUSES = Limit(100_000, "buses")
VARIABLES = Limit(20_000, "variables")
PLAN_VARIABLES = Limit(5_000, "variables")
"""Of an expansion plan."""
PLANTS = Limit(5_000, "plants and candidates")
FLEET_UNITS = Limit(2_000, "units")
VALVE_POINTS = Limit(10_000, "valve points")
"""Of one cost curve in a dispatch."""
UNKNOWNS = Limit(2_000, "unknowns")
METERS = Limit(10_000, "meters")
SCRIPT_MB = Limit(50, "MB")
SCRIPT_LINES = Limit(1_000_000, "lines")
"""Of an OpenDSS model with all that it includes, as are the MB."""
GENES = Limit(MOST_GENES, "numbers")
"""A colony's size times the variables. The size alone is bounded by its key's range."""


def check_count(limit: Limit, count: int, where: object, cure: str) -> None:
    """Raises `InputError`, naming `where`, if `count` is past the limit."""
    if fault := limit.fault(count, cure):
        raise InputError(f"{where}: {fault}")
