"""The stated limits on the size of any input, all set well above real use."""

from dataclasses import dataclass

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
COLONY = Limit(100_000, "candidates")
GENES = Limit(20_000_000, "numbers")
"""A colony's size times the variables."""


def check_count(limit: Limit, count: int, where: object, cure: str) -> None:
    """Raises `InputError`, naming `where`, if `count` is past the limit."""
    if fault := limit.fault(count, cure):
        raise InputError(f"{where}: {fault}")
