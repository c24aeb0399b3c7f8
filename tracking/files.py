"""Writing files whole or not at all, and keeping users' text as text."""

import csv
import filecmp
import io
import json
import os
import shlex
import subprocess
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from time import sleep
from typing import IO

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_RENAME_WAITS_SECONDS = (0.01, 0.05, 0.2, 0.5, 1.0) if sys.platform == "win32" else ()


@contextmanager
def replacing(path: Path, *, keep_old_as: Path | None = None) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on the disk.

    A file that has this very content already is left untouched.
    """
    partial = path.with_name(f".{path.name}.partial")
    path.parent.mkdir(exist_ok=True)
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if keep_old_as is not None and path.exists():
            _rename(path, keep_old_as)
        if not (path.is_file() and filecmp.cmp(partial, path, shallow=False)):
            _rename(partial, path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


def _rename(source: Path, target: Path) -> None:
    """Windows refuses while either file is open, as the export or a virus scanner may have it."""
    for seconds in _RENAME_WAITS_SECONDS:
        with suppress(PermissionError):
            source.replace(target)
            return
        sleep(seconds)
    source.replace(target)


def write_bytes(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode(errors="backslashreplace"))


def json_text(data: object, indent: int | None = None) -> str:
    return json.dumps(data, indent=indent, allow_nan=False, ensure_ascii=False)


def write_json(path: Path, data: object, indent: int | None = None) -> None:
    write_text(path, json_text(data, indent) + "\n")


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with replacing(path) as file:
        _put_csv(file, columns, rows)


def csv_bytes(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    _put_csv(file := io.BytesIO(), columns, rows)
    return file.getvalue()


def shell_word(text: object) -> str:
    """A path or an override as one word of a command that the user is to type."""
    if sys.platform == "win32":
        return subprocess.list2cmdline([str(text)])
    return shlex.quote(str(text))


def _put_csv(file: IO[bytes], columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    text = io.TextIOWrapper(file, encoding="utf-8", newline="", write_through=True)
    try:
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(_inert, columns))
        writer.writerows(map(_inert, row) for row in rows)
    finally:
        text.detach()


def _inert(cell: object) -> object:
    """A spreadsheet would run text that looks like a formula, unless a quote comes first."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
