"""From the lines of a script to the commands that OpenDSS is given."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hbmo_problems.errors import suggest
from hbmo_problems.estimation.dss import vocabulary as lists
from hbmo_problems.estimation.dss.vocabulary import harmless, named, vocabulary
from hbmo_problems.estimation.dss.words import LineError, Word, is_yes, quoted

_SOURCE = "vsource.source"


@dataclass(frozen=True)
class Definition:
    name: str
    """As the user wrote it, with its class."""
    place: str

    def __str__(self) -> str:
        return f"{self.place}: {self.name}"


class Translator:
    """Follows which objects exist and which is active, so that each edit can name its own."""

    def __init__(self) -> None:
        self.defined: dict[str, Definition] = {}
        """By class and name, folded."""
        self.skipped: dict[str, None] = {}
        self._disabled: set[str] = set()
        self._actual_shapes: set[str] = set()
        self._active = ""

    def unmodelled(self) -> Iterator[str]:
        for key, definition in self.defined.items():
            kind = key.partition(".")[0]
            is_known = kind in lists.PASSED_CLASSES or kind in lists.SKIPPED_CLASSES
            if not is_known and not {key, f"{kind}.*"} & self._disabled:
                cure = "Remove it, or add enabled=no."
                yield f"{definition} is a kind of element that is not modelled. {cure}"

    def translate(self, command: str, words: Sequence[Word], place: str) -> list[str]:
        if command in lists.SKIPPED_COMMANDS:
            self.skipped[command] = None
            return []
        if command in ("clear", "clearall"):
            self.defined, self._disabled, self._active = {}, set(), ""
            return ["clear"]
        if command in ("set", "solve"):
            return [*self._set(words), *(["solve"] if command == "solve" else [])]
        if command in ("more", "m", "~"):
            return self._edit("edit", self._active, words)
        if command in lists.PASSED_COMMANDS:
            return [f"{command} {harmless(words)}"]
        if command not in ("new", "edit", "select", "enable", "disable", "batchedit"):
            raise LineError(f"the command {command} is not allowed in a model. Remove the line.")
        if not words:
            raise LineError(f"{command} names nothing. Add a class and a name, as in Line.L1.")
        return self._on_object(command, words[0].value, words[1:], place)

    def assign(self, words: Sequence[Word]) -> list[str]:
        """A line such as `Load.a.kW=5`, in which the class, or the object too, may be left out."""
        target, _, name = words[0].name.rpartition(".")
        if target:
            kind = "" if "." in target else f"{self._active.partition('.')[0]}."
            self._active = self._existing(kind + target)
        first = Word(name, words[0].value, words[0].opener)
        return self._edit("edit", self._active, [first, *words[1:]])

    def _on_object(self, command: str, name: str, words: Sequence[Word], place: str) -> list[str]:
        kind, _, own = name.partition(".")
        kind = kind.lower()
        if not own or kind not in (classes := [*vocabulary().classes, "circuit"]):
            cure = suggest(kind[:40], classes) if own else "Write it as in Line.L1."
            raise LineError(f"{name[:60]!r} is not a class of OpenDSS with a name. {cure}")
        if command == "new":
            self._active = _SOURCE if kind == "circuit" else name.casefold()
            if earlier := self.defined.get(self._active):
                raise LineError(f"{name} is already defined, at {earlier.place}. Remove one.")
            self.defined[self._active] = Definition(name, place)
            if kind == "circuit":
                self.defined[_SOURCE] = Definition("Vsource.source", place)
                return [f"new {quoted(name)}", *self._edit("edit", _SOURCE, words)]
            return self._edit("new", self._active, words)
        if command == "batchedit":
            return self._edit(command, f"{kind}.{own}", words)
        self._active = f"{kind}.*" if own == "*" and command != "edit" else self._existing(name)
        if command in ("enable", "disable"):
            self._switch(self._active, command == "enable")
            return [f"{command} {quoted(self._active)}"] if kind in lists.PASSED_CLASSES else []
        return self._edit("edit", self._active, words) if command == "edit" else []

    def _existing(self, name: str) -> str:
        key = name.casefold()
        if key not in self.defined and key.partition(".")[0] not in lists.SKIPPED_CLASSES:
            names = [each.name for each in self.defined.values()]
            cure = suggest(name[:60], names) if names else "Define it first."
            raise LineError(f"{name[:60]} has not been defined. {cure}")
        return key

    def _switch(self, key: str, enabled: bool) -> None:
        if enabled:
            self._disabled -= {key, f"{key.partition('.')[0]}.*"}
        else:
            self._disabled.add(key)

    def _edit(self, verb: str, key: str, words: Sequence[Word]) -> list[str]:
        if not key:
            raise LineError("this continues a definition, but none comes before it. Add a New.")
        kind = key.partition(".")[0]
        if kind not in lists.PASSED_CLASSES:
            self._note(f"{kind}.*" if key.endswith("..*") else key, words)
            return []
        words = named(words, vocabulary().properties[kind], f"{kind} property")
        for word in words:
            if word.name in lists.SHAPE_PROPERTIES and word.value.casefold() in self._actual_shapes:
                raise LineError(
                    f"the shape {word.value} has UseActual, and so would set the power. Remove "
                    f"{word.name}={word.value}, and give kW and kvar."
                )
        name = self.defined[key].name if key in self.defined else key
        return [f"{verb} {quoted(name)} {harmless(words)}"]

    def _note(self, key: str, words: Sequence[Word]) -> None:
        """The little that matters of an object that OpenDSS is not given."""
        kind, _, own = key.partition(".")
        if kind in lists.SKIPPED_CLASSES:
            self.skipped[kind] = None
        for word in words:
            name = word.name.lower()
            if len(name) > 1 and "enabled".startswith(name):
                self._switch(key, is_yes(word.value))
            elif name and "useactual".startswith(name) and is_yes(word.value):
                self._actual_shapes.add(own)

    def _set(self, words: Sequence[Word]) -> Iterator[str]:
        for word in named(words, vocabulary().options, "option"):
            if word.name in lists.REFUSED_OPTIONS:
                raise LineError(f"Set {word.name} is not allowed in a model. Use Select or Edit.")
            if word.name in lists.PASSED_OPTIONS:
                yield f"set {harmless([word])}"
            else:
                self.skipped[f"set {word.name}"] = None
