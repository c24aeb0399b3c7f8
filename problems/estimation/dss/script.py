"""A master file and all that it includes, as the commands that are safe to run."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hbmo_problems.errors import InputError
from hbmo_problems.estimation.dss.commands import Definition, Translator
from hbmo_problems.estimation.dss.folder import Folder
from hbmo_problems.estimation.dss.rehearsal import crashing_command
from hbmo_problems.estimation.dss.vocabulary import COORDINATE_COMMANDS, full_name, vocabulary
from hbmo_problems.estimation.dss.words import LineError, Word, substituted, words_of
from hbmo_problems.files import read_bytes, text_of
from hbmo_problems.limits import SCRIPT_LINES, SCRIPT_MB, check_count

_DEEPEST = 30
_MOST_SOLVES = 100
_DATA_FILE = re.compile(r"""file\s*=\s*["'(\[]?([^\s,"')\]]+)""", re.IGNORECASE)
_ERROR_NUMBER = re.compile(r"^\(#\d+\)\s*")
# These two settings outlast a circuit.
_FRESH_START = ("clear", "new circuit.x", "set earthmodel=deri defaultbasefrequency=60", "clear")


@dataclass
class File:
    content: bytes
    mended: dict[int, str] = field(default_factory=dict)
    """By position, the lines whose paths would not hold in a copy of the model."""


@dataclass(frozen=True)
class Script:
    master: Path
    commands: Sequence[tuple[str, str]]
    """Each with its place."""
    defined: Mapping[str, Definition]
    skipped: Sequence[str]
    files: Mapping[Path, File]
    data_files: Mapping[Path, bytes]
    """Coordinates and shapes, which a copy of the model needs."""
    ends_in_comment: bool

    def run(self, dss: Any) -> None:
        """For use within a task of `with_engine`. Raises `InputError`."""
        dss.Commands("\n".join(_FRESH_START))
        for place, command in self.commands:
            try:
                dss.Command(command)
            except dss.DSSException as error:
                # The feeder need not have a solution at the loads that the model happens to give.
                if command != "solve":
                    reason = " ".join(_ERROR_NUMBER.sub("", str(error)).split())[:300]
                    raise InputError(f"{place}: OpenDSS refuses this line: {reason}") from None


def read_script(master: Path) -> Script:
    """Raises `InputError`."""
    script = _Reader(master).script()
    position = crashing_command([*_FRESH_START, *(command for _, command in script.commands)])
    if position is None:
        return script
    places = [*[master] * len(_FRESH_START), *(place for place, _ in script.commands), master]
    raise InputError(
        f"{places[position]}: OpenDSS crashes here. Look for a missing or impossible number, such "
        "as a count of conductors, in this line and in what it uses."
    )


class _Reader:
    def __init__(self, master: Path) -> None:
        self._folder, self._translator = Folder(master), Translator()
        self._master = self._folder.home / master.name
        self._commands: list[tuple[str, str]] = []
        self._files: dict[Path, File] = {}
        self._data_files: dict[Path, bytes] = {}
        self._variables: dict[str, Word] = {}
        self._open: list[Path] = []
        self._here = self._folder.home
        self._lines = self._bytes = self._solves = 0

    def script(self) -> Script:
        ends_in_comment = self._read(self._master)
        if faults := list(self._translator.unmodelled()):
            raise InputError(*faults)
        defined, skipped = self._translator.defined, list(self._translator.skipped)
        if "vsource.source" not in defined:
            raise InputError(
                f"{self._master}: no circuit is defined. Name the master file, which holds "
                "New Circuit or redirects to it."
            )
        files = self._files, self._data_files
        return Script(self._master, self._commands, defined, skipped, *files, ends_in_comment)

    def _read(self, path: Path) -> bool:
        """Whether it ends within a block comment."""
        file = self._files.setdefault(path, File(read_bytes(path, SCRIPT_MB)))
        self._bytes += len(file.content)
        check_count(SCRIPT_MB, self._bytes // 10**6, path, "Leave out what the feeder can spare.")
        lines = text_of(file.content, path).split("\n")
        self._lines += len(lines)
        check_count(SCRIPT_LINES, self._lines, path, "Is a file included over and over?")
        self._open.append(path.resolve())
        self._here, in_comment = path.parent, False
        label = os.path.relpath(path, self._folder.home)
        for at, line in enumerate(lines):
            if in_comment or line.lstrip().startswith("/*"):
                in_comment = "*/" not in line
                continue
            place = f"{label}, line {at + 1}"
            try:
                if (mended := self._line(line, place)) is not None:
                    file.mended[at] = mended
            except LineError as error:
                # The first alone, since later faults mostly follow from it.
                raise InputError(f"{place}: {error}") from None
        self._open.pop()
        return in_comment

    def _line(self, line: str, place: str) -> str | None:
        """Returns the line as a copy of the model needs it, if that differs."""
        if not (words := [substituted(word, self._variables) for word in words_of(line)]):
            return None
        if words[0].name:
            self._commands += [(place, text) for text in self._translator.assign(words)]
            return None
        command, words = full_name(words[0].value, vocabulary().commands, "command"), words[1:]
        if command == "var":
            self._variables |= {word.name.casefold(): word for word in words}
            return None
        if command in ("redirect", "compile"):
            return self._include(command, words)
        self._solves += command == "solve"
        if self._solves > _MOST_SOLVES:
            raise LineError(f"Solve comes over {_MOST_SOLVES} times. Name the model, not a study.")
        commands = self._translator.translate(command, words, place)
        self._commands += [(place, text) for text in commands]
        if command in COORDINATE_COMMANDS and words:
            path = self._keep(words[0].value)
            return self._renamed(command, words[0].value, path) if path else f"! {line}"
        if command == "cd" or (command == "set" and any(map(_is_data_path, words))):
            return "\n".join([f"! {line}", *commands])
        if command in ("new", "edit", "more", "m", "~"):
            for written in _DATA_FILE.findall(line):
                self._keep(written)
        return None

    def _include(self, command: str, words: Sequence[Word]) -> str | None:
        if not (words and words[0].value):
            raise LineError(f"{command} names no file. Add one.")
        written, here = words[0].value, self._here
        path = self._folder.script(written, here)
        if path.resolve() in self._open:
            raise LineError(
                f"{written} is already being read, so this never ends. Remove the line."
            )
        if len(self._open) > _DEEPEST:
            raise LineError(f"files include each other more than {_DEEPEST} deep. Flatten them.")
        mended = self._renamed(command, written, path)
        self._read(path)
        # As in OpenDSS, Compile stays in the folder of its file.
        self._here = path.parent if command == "compile" else here
        return mended

    def _renamed(self, command: str, written: str, path: Path) -> str | None:
        true = Path(os.path.relpath(path, self._here)).as_posix()
        return None if written.removeprefix("./") == true else f'{command.title()} "{true}"'

    def _keep(self, written: str) -> Path | None:
        with suppress(LineError, InputError):
            path = self._folder.data(written, self._here)
            if path and path not in self._data_files:
                if self._bytes + path.stat().st_size > SCRIPT_MB.most * 10**6:
                    return None
                self._data_files[path] = read_bytes(path)
                self._bytes += len(self._data_files[path])
            return path
        return None


def _is_data_path(word: Word) -> bool:
    return len(word.name) > 1 and "datapath".startswith(word.name.lower())
