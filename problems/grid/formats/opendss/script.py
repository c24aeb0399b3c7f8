"""A model as it was read: its lines run in OpenDSS, and its files copied with more lines."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from hbmo_problems.errors import InputError
from hbmo_problems.files import decoded, mark_length
from hbmo_problems.grid.formats.opendss.circuit import CompiledCircuit, Definition

# These two settings outlast a circuit.
FRESH_START = ("clear", "new circuit.x", "set earthmodel=deri defaultbasefrequency=60", "clear")
_ERROR_NUMBER = re.compile(r"^\(#\d+\)\s*")

_LINE_END = re.compile(r"(\r\n|\r|\n)")


@dataclass
class Script:
    """A master file and all that it includes, as the lines that OpenDSS is given."""

    master: Path
    commands: list[ScriptLine] = field(default_factory=list)
    defined: dict[str, Definition] = field(default_factory=dict)
    """Where each object was made, by class and name, folded. It serves messages alone."""
    skipped: dict[str, None] = field(default_factory=dict)
    files: dict[Path, ScriptFile] = field(default_factory=dict)
    data_files: dict[Path, bytes] = field(default_factory=dict)
    """Coordinates, shapes and arrays, which a copy of the model needs."""
    data_in_use: dict[Path, None] = field(default_factory=dict)
    """Those of them that bear on the power flow."""
    closing: list[str] = field(default_factory=list)
    """What a copy needs after the master's last line, to be in snapshot mode and in no comment."""

    @property
    def contents(self) -> list[bytes]:
        """All that the circuit is made from."""
        scripts = [file.content for file in self.files.values()]
        return scripts + [self.data_files[path] for path in self.data_in_use]

    def run(self, dss: Any) -> CompiledCircuit:
        """For use within a task of `with_engine`. Raises `InputError`."""
        dss.Commands(FRESH_START)
        with self._with_data_as_read() as lines:
            for place, text, may_fail in lines:
                try:
                    dss.Command(text)
                except dss.DSSException as error:
                    if not may_fail:
                        raise InputError(f"{place}: {line_refusal(error)}") from None
        # After a Solve that failed, OpenDSS builds nothing until it is given another command.
        dss.Command("get mode")
        return CompiledCircuit(dss, self.master, self.defined)

    def copy(self, added: Sequence[str]) -> dict[str, bytes]:
        """The files of the model by name, with these lines at the end of its master."""
        ending = {self.master: [*(self.closing or [""]), *added]}
        files = {**self.data_files}
        files |= {path: _copy(file, ending.get(path, [])) for path, file in self.files.items()}
        if len(files) == 1:
            return {"solved.dss": files[self.master]}
        root = Path(os.path.commonpath([path.parent for path in files]))
        return {f"solved/{path.relative_to(root).as_posix()}": data for path, data in files.items()}

    @contextmanager
    def _with_data_as_read(self) -> Iterator[list[ScriptLine]]:
        """The lines, naming copies of the data as it was hashed. The user's files may change."""
        if not self.data_in_use:
            yield self.commands
            return
        with TemporaryDirectory(prefix="hbmo-") as folder:
            copies = {}
            for number, path in enumerate(self.data_in_use):
                copies[str(path)] = copy = Path(folder, f"{number}{path.suffix}")
                copy.write_bytes(self.data_files[path])
            # The longest first, as one name may start another.
            names = re.compile("|".join(map(re.escape, sorted(copies, key=len, reverse=True))))
            yield [
                line._replace(text=names.sub(lambda name: str(copies[name[0]]), line.text))
                for line in self.commands
            ]


class ScriptLine(NamedTuple):
    place: str
    text: str
    may_fail: bool = False


@dataclass
class ScriptFile:
    content: bytes
    mended: dict[int, str] = field(default_factory=dict)
    """By position, the lines that would not work in a copy of the model, as it needs them."""


def line_refusal(error: Exception) -> str:
    return f"OpenDSS refuses this line: {' '.join(_ERROR_NUMBER.sub('', str(error)).split())[:300]}"


def _copy(file: ScriptFile, added: Sequence[str]) -> bytes:
    if not (file.mended or added):
        return file.content
    text, encoding = decoded(file.content)
    # Lines and their ends take turns.
    mark = text[: mark_length(text)]
    pieces = _LINE_END.split(text[len(mark) :].rstrip("\x1a"))
    end = pieces[1] if len(pieces) > 1 else "\n"
    for at, line in file.mended.items():
        pieces[2 * at] = line
    if added:
        pieces += [end if pieces[-1] else "", *(line + end for line in added)]
    return (mark + "".join(pieces)).encode(encoding, errors="replace")
