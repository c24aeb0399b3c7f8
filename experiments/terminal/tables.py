"""Tables for standard output."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hbmo_experiments.terminal.messages import printable

Cell = str | float | None

_WIDTH_OF_A_FILE = 200


def show_line(text: str = "", style: str = "") -> None:
    _console().print(Text(printable(text), style=style), soft_wrap=True)


def show_table(title: str, columns: Sequence[str], rows: Sequence[Sequence[Cell]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    by_column = [[row[place] for row in rows] for place in range(len(columns))]
    for name, cells in zip(columns, by_column, strict=True):
        words = any(isinstance(cell, str) for cell in cells)
        table.add_column(Text(name), justify="left" if words else "right", overflow="fold")
    for row in zip(*map(_aligned, by_column), strict=True):
        table.add_row(*map(Text, row))
    show_line()
    show_line(title, "bold")
    _console().print(table)


def _aligned(cells: Sequence[Cell]) -> list[str]:
    """A column's numbers share the decimals that the most exacting of them needs."""
    fractions = [cell for cell in cells if isinstance(cell, float)]
    decimals = max(map(_decimals, fractions), default=0)
    return [_text(cell, decimals) for cell in cells]


def _decimals(number: float) -> int:
    most = 6 if abs(number) < 0.1 else 4 if abs(number) < 1e4 else 2 if abs(number) < 1e8 else 0
    return len(f"{number:.{most}f}".partition(".")[2].rstrip("0"))


def _text(cell: Cell, decimals: int) -> str:
    if cell is None or isinstance(cell, str):
        return printable(cell or "")
    if isinstance(cell, float):
        return f"{cell:z,.{decimals}f}"
    return f"{cell:,}" if abs(cell) >= 10_000 else str(cell)


def _console() -> Console:
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = _WIDTH_OF_A_FILE
    return console
