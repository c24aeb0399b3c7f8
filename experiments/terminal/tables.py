"""Tables for standard output."""

import os
import re
import sys
from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hbmo_experiments.caller import is_quiet
from hbmo_experiments.terminal.messages import printable

Cell = str | float | None

_WIDTH_OF_A_FILE = 200
_NUMBER = re.compile(r"-?[\d,.]+")


def show_line(text: str = "", style: str = "") -> None:
    # The terminal's own wrapping keeps a path in one piece, for copying.
    _console().print(Text(printable(text), style=style), soft_wrap="/" in text)


def show_table(title: str, columns: Sequence[str], rows: Sequence[Sequence[Cell]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    by_column = [[row[place] for row in rows] for place in range(len(columns))]
    for name, cells in zip(columns, by_column, strict=True):
        words = any(isinstance(cell, str) and not _NUMBER.fullmatch(cell) for cell in cells)
        table.add_column(Text(name), justify="left" if words else "right")
    texts = [_aligned(cells) for cells in by_column]
    for row in zip(*texts, strict=True):
        table.add_row(*map(Text, row))
    show_line()
    show_line(title, "bold")
    # A number or a name is never split, even if the table is then wider than the terminal.
    for column, name, shown in zip(table.columns, columns, texts, strict=True):
        column.min_width = max(map(len, " ".join([name, *shown]).split()), default=1)
    console = _console()
    console.width = max(console.width, sum((column.min_width or 0) + 3 for column in table.columns))
    console.print(table, crop=False)


def number_text(number: float) -> str:
    """For a number whose column holds others of quite another size."""
    return _text(number, _most_decimals(abs(number)))


def _aligned(cells: Sequence[Cell]) -> list[str]:
    """A column's numbers share the decimals that the most exacting of them needs."""
    fractions = [cell for cell in cells if isinstance(cell, float)]
    most = _most_decimals(max(map(abs, fractions), default=0.0))
    needed = (len(f"{number:.{most}f}".partition(".")[2].rstrip("0")) for number in fractions)
    decimals = max(needed, default=0)
    return [_text(cell, decimals) for cell in cells]


def _most_decimals(largest: float) -> int:
    return 6 if largest < 1 else 4 if largest < 1e4 else 2 if largest < 1e8 else 0


def _text(cell: Cell, decimals: int) -> str:
    if cell is None or isinstance(cell, str):
        return printable(cell or "")
    if isinstance(cell, float):
        return f"{cell:z,.{decimals}f}"
    return f"{cell:,}" if abs(cell) >= 10_000 else str(cell)


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """A reader such as `head` has had enough. The job still has MLflow to see to."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _console() -> Console:
    console = _Console(highlight=False, quiet=is_quiet())
    if not console.is_terminal:
        console.width = _WIDTH_OF_A_FILE
    return console
