"""The reporter: messages on standard error, and lines and tables on standard output."""

import os
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from hbmo_tracking.export.address import without_secrets
from hbmo_tracking.files import shell_word

Cell = str | float | None

_WIDTH_OF_A_FILE = 200
_NUMBER = re.compile(r"-?[\d,.]+")
# Input files can hold what a terminal would take for commands.
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_ADDRESS = re.compile(
    r"(?is)(?:uri|url|storage|address)=(.+)|([\w+.-]+://.+)|((?:password|pwd)=.+)"
)


class Reporter:
    """All that a command tells its user. Unless `verbose`, only notices, warnings and errors."""

    def __init__(self, *, verbose: bool = True) -> None:
        self.verbose = verbose

    def progress(self, text: str) -> None:
        if self.verbose:
            self.notice(text)

    def notice(self, text: str) -> None:
        print(printable(text), file=sys.stderr, flush=True)

    def warn(self, text: str) -> None:
        self.notice(f"Warning: {text}")

    def error(self, text: str, cause: BaseException | None = None) -> None:
        """A failure that does not end the command."""
        self.notice(f"Error: {text}")

    def way_on(self, root: Path, *, is_unfinished: bool = True) -> str:
        """How to go on with a command that was cut short."""
        return f"hbmo {'resume' if is_unfinished else 'sync'} {shell_word(root)}"

    def line(self, text: str = "", style: str = "") -> None:
        # The terminal's own wrapping keeps a path in one piece, for copying.
        self._console().print(Text(printable(text), style=style), soft_wrap="/" in text)

    def table(self, title: str, columns: Sequence[str], rows: Sequence[Sequence[Cell]]) -> None:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        by_column = [[row[place] for row in rows] for place in range(len(columns))]
        texts = [_aligned(cells) for cells in by_column]
        for name, cells, shown in zip(columns, by_column, texts, strict=True):
            words = any(isinstance(cell, str) and not _NUMBER.fullmatch(cell) for cell in cells)
            # A number or a name is never split, even if the table is then wider than the terminal.
            longest = max(map(len, " ".join([name, *shown]).split()), default=1)
            table.add_column(Text(name), justify="left" if words else "right", min_width=longest)
        for row in zip(*texts, strict=True):
            table.add_row(*map(Text, row))
        self.line()
        self.line(title, "bold")
        console = self._console()
        console.width = max(console.width, sum((c.min_width or 0) + 3 for c in table.columns))
        console.print(table, crop=False)

    def _console(self) -> Console:
        console = _Console(highlight=False, quiet=not self.verbose)
        if not console.is_terminal:
            console.width = _WIDTH_OF_A_FILE
        return console


def printable(text: str) -> str:
    return _CONTROL_CHARACTERS.sub("?", text)


def without_echoed_secrets(text: str, arguments: Iterable[str]) -> str:
    """An error's text, which may echo these arguments, with no secret of an address among them."""
    found = filter(None, map(_ADDRESS.search, arguments))
    return without_secrets(text, [match[1] or match[2] or match[3] for match in found])


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def number_text(number: float) -> str:
    """The text of a number whose column holds others of quite another size."""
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
