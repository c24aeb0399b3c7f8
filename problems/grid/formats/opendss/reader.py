"""The reader of a master file and all that it includes, into the lines that OpenDSS is given.

They are the user's own, in their order. We follow files and folders, leave out reports, and refuse
what runs code or writes. What a line means is for OpenDSS alone to say: each is run as it is read,
so that OpenDSS can be asked what the next one refers to.
"""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from hbmo_problems.errors import InputError, suggest
from hbmo_problems.files import read_bytes
from hbmo_problems.grid.formats.opendss.circuit import CompiledCircuit, Definition, check_snapshot
from hbmo_problems.grid.formats.opendss.engine import guarded
from hbmo_problems.grid.formats.opendss.folder import ScriptFolder, script_text
from hbmo_problems.grid.formats.opendss.script import (
    FRESH_START,
    Script,
    ScriptFile,
    ScriptLine,
    line_refusal,
)
from hbmo_problems.grid.formats.opendss.syntax import (
    COORDINATE_COMMANDS,
    MORE_COMMANDS,
    OBJECT_COMMANDS,
    PLAIN_COMMANDS,
    QUERY_COMMANDS,
    REPORT_COMMANDS,
    SHAPE_CLASSES,
    SHAPE_PROPERTIES,
    SNAPSHOT_CURE,
    LineError,
    Word,
    check_size,
    follows_time,
    full_name,
    is_report_option,
    is_report_property,
    is_yes,
    named,
    quoted,
    rewritten,
    vocabulary,
    words_of,
)
from hbmo_problems.limits import SCRIPT_LINES, SCRIPT_MB, check_count

_DEEPEST = 30
_MOST_SOLVES = 100
_SOURCE = "vsource.source"
_CONTROLS_NEVER_REST = 485
_ODD_BLANK = re.compile(r"[^\S \t]|\0+(?!\S)|^\0+")

_Values = dict[Word, str | None]


def read_script(master: Path, snapshot: bool = False) -> Script:
    """`snapshot` leaves out the script's solution modes. Raises `InputError`."""
    return guarded(partial(_read, master.absolute(), snapshot))


def _read(master: Path, snapshot: bool, dss: Any, reach: Callable[[str], None]) -> Script:
    """Shapes are large, often missing, and seldom bear on a snapshot, so first without them."""
    try:
        return _ScriptReader(dss, reach, master, snapshot, reads_shapes=False).script()
    except _ShapesMatterError:
        return _ScriptReader(dss, reach, master, snapshot, reads_shapes=True).script()


class _ShapesMatterError(Exception):
    pass


class _ScriptReader:
    """Each method that takes a line runs it, and returns it as a copy of the model needs it."""

    def __init__(
        self,
        dss: Any,
        reach: Callable[[str], None],
        master: Path,
        snapshot: bool,
        reads_shapes: bool,
    ) -> None:
        self._dss, self._reach, self._names = dss, reach, vocabulary(dss)
        self._snapshot, self._reads_shapes = snapshot, reads_shapes
        self._folder = ScriptFolder(master)
        self._script = Script(self._folder.home / master.name)
        self._option_places: dict[str, str] = {}
        self._actual_shapes: set[str] = set()
        self._open: list[Path] = []
        # A copy has no CD, so it may be in another folder than the script.
        self._here = self._copy_here = self._folder.home
        self._place = self._last_report = ""
        self._lines = self._bytes = self._solves = 0
        self._solve_failed = False

    def script(self) -> Script:
        dss, script = self._dss, self._script
        dss.Commands(FRESH_START)
        script.closing += ["*/"] * self._file(script.master)
        if not dss.Basic.NumCircuits():
            raise InputError(
                f"{script.master}: no circuit is defined. Name the master file, which holds "
                "New Circuit or redirects to it."
            )
        self._reach(str(script.master))
        circuit = CompiledCircuit(dss, script.master, script.defined)
        with circuit.errors_as_input():
            closing = check_snapshot(circuit, self._option_places)
        script.closing += closing
        script.commands += [ScriptLine(str(script.master), text) for text in closing]
        return script

    def _file(self, path: Path) -> bool:
        """Whether it ends within a block comment."""
        is_again = path in self._script.files
        file = self._script.files.setdefault(path, ScriptFile(read_bytes(path, SCRIPT_MB)))
        self._bytes += len(file.content)
        check_count(SCRIPT_MB, self._bytes // 10**6, path, "Leave out what the feeder can spare.")
        lines = script_text(file.content, path).split("\n")
        self._lines += len(lines)
        check_count(SCRIPT_LINES, self._lines, path, "Is a file included over and over?")
        self._open.append(path.resolve())
        self._here = self._copy_here = path.parent
        label, in_comment = os.path.relpath(path, self._folder.home), False
        for at, line in enumerate(lines):
            self._place = place = f"{label}, line {at + 1}"
            try:
                if in_comment or line.lstrip().startswith("/*"):
                    # OpenDSS sees the start of a comment only in the first column.
                    copy, in_comment = line if in_comment else line.lstrip(), "*/" not in line
                else:
                    copy = self._line(_with_plain_blanks(line))
                if is_again and copy != file.mended.get(at, line):
                    raise LineError("this line is read twice, to unlike effect. Use two files.")
            except LineError as error:
                # The first alone, since later faults mostly follow from it.
                raise InputError(f"{place}: {error}") from None
            except self._dss.DSSException as error:
                raise InputError(f"{place}: {line_refusal(error)}") from None
            if copy != line:
                file.mended[at] = copy
        self._open.pop()
        return in_comment

    def _line(self, line: str) -> str:
        if not (words := words_of(line)):
            return line
        self._reach(self._place)
        if not words[0].is_positional:
            return self._assignment(line, [self._substituted(word) for word in words])
        command = full_name(self._substituted(words[0]).value, self._names.commands, "command")
        if command in REPORT_COMMANDS:
            return self._report(line, command, words[1:])
        if command in PLAIN_COMMANDS:
            self._run(line, may_fail=command in QUERY_COMMANDS)
            if not self._dss.Basic.NumCircuits():
                self._script.defined.clear()
            return line
        arguments = [self._substituted(word) for word in words[1:]]
        if command in ("set", "solve"):
            return self._options(line, command, words[0], arguments)
        if command in MORE_COMMANDS:
            return self._edit(line, *self._active(), arguments)
        if command not in (*OBJECT_COMMANDS, "redirect", "compile", "cd"):
            raise LineError(f"the command {command} is not allowed in a model. Remove the line.")
        if not (arguments and arguments[0].value):
            raise LineError(f"{command} names nothing. Add what it is meant for.")
        if command in OBJECT_COMMANDS:
            return self._on_object(line, command, arguments[0].value, arguments[1:])
        if command == "cd":
            self._here = self._folder.subfolder(arguments[0].value, self._here, must_exist=True)
            return f"! {line}"
        return self._include(line, command, arguments[0])

    def _run(self, text: str, may_fail: bool = False) -> None:
        self._script.commands.append(ScriptLine(self._place, text, may_fail))
        with suppress(*[self._dss.DSSException] * may_fail):
            self._dss.Command(text)

    def _substituted(self, word: Word) -> Word:
        if not word.value.startswith("@"):
            return word
        if self._last_report and word.value.lower().startswith("@result"):
            raise LineError(f"@result comes from {self._last_report}, which is skipped. Remove it.")
        self._dss.Command(f"var {quoted(word.value)}")
        value = self._dss.Text.Result()
        if value == word.value and not word.is_quoted:
            raise LineError(f"{value} has no value. Give it one with Var, further up.")
        return replace(word, value=value)

    def _report(self, line: str, command: str, words: Sequence[Word]) -> str:
        if command not in COORDINATE_COMMANDS:
            self._script.skipped[command], self._last_report = None, command
            return line
        with suppress(LineError, IndexError):
            word = self._substituted(words[0])
            if path := self._data(word.value):
                return rewritten(line, [word], self._respelt(word, path))
        return f"! {line}"

    def _include(self, line: str, command: str, word: Word) -> str:
        path = self._folder.script(word.value, self._here)
        if path.resolve() in self._open:
            raise LineError(
                f"{word.value} is already being read, so this never ends. Remove the line."
            )
        if len(self._open) > _DEEPEST:
            raise LineError(f"files include each other more than {_DEEPEST} deep. Flatten them.")
        copy = rewritten(line, [word], self._respelt(word, path))
        # As in OpenDSS, Compile stays in the folder of its file.
        after = (path.parent,) * 2 if command == "compile" else (self._here, self._copy_here)
        self._file(path)
        self._here, self._copy_here = after
        return copy

    def _respelt(self, word: Word, path: Path) -> _Values:
        true = Path(os.path.relpath(path, self._copy_here)).as_posix()
        return {} if word.value.removeprefix("./") == true else {word: quoted(true)}

    def _options(self, line: str, command: str, verb: Word, arguments: Sequence[Word]) -> str:
        words = named(arguments, self._names.options, "option")
        given, copied = _Values(), _Values()
        for word in words:
            if word.name == "datapath":
                self._here = self._folder.subfolder(word.value, self._here, must_exist=False)
                given[word] = copied[word] = None
            elif word.name in ("mode", "number") and self._snapshot:
                given[word] = copied[word] = self._script.skipped[f"set {word.name}"] = None
            elif is_report_option(word):
                given[word] = self._script.skipped[f"set {word.name}"] = None
            else:
                if word.name == "mode" and follows_time(word.value):
                    self._need_shapes()
                if word.name == "year" and word.value != "0":
                    self._need_shapes()
                self._option_places[word.name] = self._place
                self._follow(word, "", given, copied)
        text = rewritten(line, words, given)
        if command == "set":
            self._run(text)
        elif not self._solve(text, is_bare=all(given.get(word, "") is None for word in words)):
            # OpenDSS reads no further in a file, and so would never reach the answer.
            words, copied = [verb, *words], {verb: "Set", **copied}
        return rewritten(line, words, copied)

    def _solve(self, text: str, is_bare: bool) -> bool:
        """Whether all have succeeded so far. The model's own loads need have no solution."""
        self._solves += 1
        if self._solves > _MOST_SOLVES:
            raise LineError(f"Solve comes over {_MOST_SOLVES} times. Name the model, not a study.")
        try:
            self._run(text)
        except self._dss.DSSException as error:
            if not (is_bare or error.args[0] == _CONTROLS_NEVER_REST):
                raise
            self._script.commands[-1] = ScriptLine(self._place, text, may_fail=True)
            self._solve_failed = True
        return not self._solve_failed

    def _on_object(self, line: str, command: str, name: str, words: Sequence[Word]) -> str:
        kind, own = self._class_and_name(name)
        name = f"{name.partition('.')[0]}.{own}"
        if command == "new":
            self._define(kind, name)
        elif command == "batchedit":
            own = "*"
        elif own != "*" or command in ("edit", "select"):
            self._check_defined(kind, name)
        if command in ("new", "edit", "select"):
            self._last_report = ""
        if command in ("select", "enable", "disable"):
            self._run(line)
            return line
        # A new circuit's words go to its source, after the source's bus.
        is_circuit = kind == "circuit"
        return self._edit(line, "vsource" if is_circuit else kind, own, words, first=is_circuit)

    def _class_and_name(self, name: str) -> tuple[str, str]:
        kind, _, own = name.partition(".")
        kind = kind.lower()
        if not own or kind not in (classes := [*self._names.properties, "circuit"]):
            cure = suggest(kind[:40], classes) if own else "Write it as in Line.L1."
            raise LineError(f"{name[:60]!r} is not a class of OpenDSS with a name. {cure}")
        return kind, self._substituted(Word("", own, True, 0, 0, 0)).value

    def _define(self, kind: str, name: str) -> None:
        key = _SOURCE if kind == "circuit" else name.casefold()
        earlier = self._script.defined.get(key)
        # OpenDSS lets codes and shapes be given anew.
        if earlier and "enabled" in self._names.properties[key.partition(".")[0]]:
            raise LineError(f"{name} is already defined, at {earlier.place}. Remove one.")
        name = "Vsource.source" if kind == "circuit" else name
        self._script.defined[key] = Definition(name, self._place)

    def _check_defined(self, kind: str, name: str) -> None:
        """OpenDSS would pass over a misspelt name in silence."""
        has_built_ins = kind in (*SHAPE_CLASSES, "tcc_curve")
        if name.casefold() not in self._script.defined and not has_built_ins:
            names = [each.name for each in self._script.defined.values()]
            cure = suggest(name[:60], names) if names else "Define it first."
            raise LineError(f"{name[:60]} has not been defined. {cure}")

    def _active(self) -> tuple[str, str]:
        """The class that a line which names no object would edit, and the name if it is a shape."""
        if self._last_report:
            raise LineError(
                f"this names no object, and {self._last_report} may have selected another. "
                "Start it with Edit and the object's name."
            )
        with suppress(self._dss.DSSException):
            if kind := self._dss.ActiveClass.ActiveClassName().lower():
                return kind, self._dss.LoadShape.Name() if kind == "loadshape" else ""
        raise LineError("this continues a definition, but none comes before it. Add a New.")

    def _assignment(self, line: str, words: Sequence[Word]) -> str:
        """A line such as `Load.a.kW=5`, in which the class, or the object too, may be left out."""
        *parts, name = words[0].name.split(".", 2)
        target = ".".join(parts)
        # OpenDSS puts the first value in quotes, and reads it again.
        first = self._substituted(replace(words[0], name=name, is_quoted=True))
        if '"' in words[0].value:
            raise LineError(f"{name} holds a quotation mark. Start the line with Edit.")
        if len(parts) == 2:
            kind, own = self._class_and_name(target)
            self._check_defined(kind, f"{parts[0]}.{own}")
            self._last_report = ""
        else:
            if target:
                self._run(f"? {quoted(f'{target}.like')}")
            kind, own = self._active()
            if not self._dss.Element.Name().lower().startswith(f"{kind}."):
                raise LineError("it is unclear which object this edits. Name it, with its class.")
        verb = f"Edit {quoted(target)} " if target else "~ "
        return self._edit(line, kind, own, [first, *words[1:]], verb=verb)

    def _edit(
        self, line: str, kind: str, own: str, words: Sequence[Word], first: int = 0, verb: str = ""
    ) -> str:
        """`verb` selects the object if the line loses its first word, which did that."""
        words = named(words, self._names.properties[kind], f"{kind} property", first)
        given, copied = _Values(), _Values()
        for word in words:
            if is_report_property(kind, word):
                given[word] = None
            else:
                self._note_shapes(kind, own, word)
                self._follow(word, kind, given, copied)

        def edited(values: _Values) -> str:
            is_headless = bool(words) and values.get(words[0], "") is None
            return verb * is_headless + rewritten(line, words, values)

        self._run(edited(given))
        return edited(copied)

    def _note_shapes(self, kind: str, own: str, word: Word) -> None:
        """A shape with UseActual sets the kW of a load that is given it."""
        is_actual = bool({word.value.casefold(), "*"} & self._actual_shapes)
        if word.name in SHAPE_PROPERTIES and is_actual:
            self._need_shapes()
        is_copy = kind == "loadshape" and word.name == "like" and is_actual
        if is_copy or (word.name == "useactual" and is_yes(word.value)):
            self._actual_shapes.add(own.casefold())

    def _need_shapes(self) -> None:
        if not self._reads_shapes:
            raise _ShapesMatterError

    def _follow(self, word: Word, kind: str, given: _Values, copied: _Values) -> None:
        """Notes the values that OpenDSS and a copy need, if the word names a file of numbers."""
        check_size(self._dss, kind, word)
        is_idle = kind in SHAPE_CLASSES and not self._reads_shapes
        if is_idle and word.name == "action":
            given[word] = None
        if word.name.endswith("file"):
            inner = word
        elif "=" in word.value and (within := words_of(word.value)) and within[0].name:
            inner = self._substituted(within[0])
        else:
            return

        def value(values: Mapping[Word, str | None]) -> str | None:
            return values[word] if inner is word else quoted(rewritten(word.value, [inner], values))

        path = self._data(inner.value)
        if path and (respelt := self._respelt(inner, path)):
            copied[word] = value(respelt)
        if is_idle:
            given[word] = None
            copied |= {} if path else {word: None}
        elif path and '"' not in str(path):
            given[word] = value({inner: quoted(str(path))})
            self._script.data_in_use[path] = None
        else:
            may_be_spared = kind in SHAPE_CLASSES and not self._snapshot
            raise LineError(
                f"{word.name} would read another file, {inner.value[:80]}, which is no file of "
                "numbers under the model's folder. Put it there, or write the values out."
                + f" If only a study through time needs it, {SNAPSHOT_CURE}."
                * may_be_spared
            )

    def _data(self, written: str) -> Path | None:
        files = self._script.data_files
        with suppress(LineError, InputError):
            path = self._folder.data(written, self._here)
            if path and path not in files:
                if self._bytes + path.stat().st_size > SCRIPT_MB.most * 10**6:
                    return None
                files[path] = read_bytes(path)
                self._bytes += len(files[path])
            return path
        return None


def _with_plain_blanks(line: str) -> str:
    """OpenDSS knows only the space and the tab. A line that has others only in a comment stays."""
    if line.isascii() and line.replace("\t", "").isprintable():
        return line
    plain = _ODD_BLANK.sub(lambda blank: " " * len(blank[0]), line)
    end = words[-1].end if (words := words_of(plain)) else len(plain) - len(plain.lstrip())
    if "\0" in plain[:end]:
        raise LineError("there is a NUL byte within a word. Remove it.")
    return line if plain[:end] == line[:end] else plain
