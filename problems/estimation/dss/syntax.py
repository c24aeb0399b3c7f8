"""The words of a script's line, split exactly as OpenDSS splits them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from hbmo_problems.errors import suggest

_CLOSERS = {"'": "'", "[": "]", "(": ")", "{": "}", '"': '"'}
_QUOTED = r""" "[^"]*+"?+ | '[^']*+'?+ | \([^)]*+\)?+ | \[[^\]]*+\]?+ | \{[^}]*+\}?+ """
_BARE = r"(?: (?!//) [^\ \t,=!] )*+"
# A comma belongs to a named value in quotes only if it follows at once.
_WORD = re.compile(
    rf"""(?: (?P<name> (?>{_QUOTED} | {_BARE}) ) [\ \t]*+ = [\ \t]*+ )?+
    (?P<value> (?P<quoted> {_QUOTED}) | {_BARE} )
    (?(name) (?(quoted) | [\ \t]*+ ) | [\ \t]*+ ) [,=]? [\ \t]*""",
    re.VERBOSE,
)
_PLAIN = re.compile(r"[\w.%+-]+")


class LineError(Exception):
    """What is wrong with a line, and the cure. Whoever knows its place adds that."""


@dataclass(frozen=True)
class Word:
    """A value without its quotes, its name if it has one, and where they stand in their line."""

    name: str
    value: str
    is_quoted: bool
    start: int
    value_start: int
    end: int

    @property
    def is_positional(self) -> bool:
        return self.start == self.value_start


def words_of(line: str) -> list[Word]:
    words, at = [], len(line) - len(line.lstrip(" \t"))
    while at < len(line) and not line.startswith(("!", "//"), at):
        found = _WORD.match(line, at)
        assert found is not None, "the pattern also matches nothing"
        name, value = _unquoted(found["name"] or ""), _unquoted(found["value"])
        words.append(
            Word(name, value, bool(found["quoted"]), at, found.start("value"), found.end())
        )
        at = found.end()
    return words


def _unquoted(text: str) -> str:
    return text[1:].removesuffix(_CLOSERS[text[0]]) if text[:1] in _CLOSERS else text


def full_name(short: str, names: Sequence[str], what: str) -> str:
    """An abbreviation means the first of `names` that starts with it."""
    folded = short.lower()
    if folded in names:
        return folded
    if found := next((name for name in names if folded and name.startswith(folded)), None):
        return found
    raise LineError(f"OpenDSS has no {what} {short[:40]!r}. {suggest(short[:40], names)}")


def named(words: Sequence[Word], names: Sequence[str], what: str, first: int = 0) -> list[Word]:
    """The words with their full names. One that has none takes the name after the last one's."""
    found, position = [], first - 1
    for at, word in enumerate(words):
        if not word.value:
            if any(later.value for later in words[at:]):
                raise LineError(
                    f"{word.name or 'a value'} is empty, and OpenDSS would ignore the rest of the "
                    "line. Fill it in, or remove it."
                )
            break
        if word.is_positional:
            position += 1
        else:
            position = names.index(full_name(word.name, names, what))
        if position == len(names):
            raise LineError(f"{word.value[:40]!r} belongs to no {what}. Write it as name=value.")
        found.append(replace(word, name=names[position]))
    return found


def rewritten(line: str, words: Sequence[Word], values: Mapping[Word, str | None]) -> str:
    """The line with new values for some of its words, and without those whose value is None."""
    pieces, at, follows_cut = [], 0, False
    for word in words:
        pieces.append(line[at : word.start])
        at, value = word.end, values.get(word, "")
        if value is not None:
            is_shifted = follows_cut and word.is_positional
            pieces.append(f"{word.name}=" if is_shifted else line[word.start : word.value_start])
            pieces.append(f"{value} " if value else line[word.value_start : word.end])
        follows_cut = value is None
    return "".join(pieces) + line[at:]


def quoted(text: str) -> str:
    """The text as one word, whatever it holds."""
    if _PLAIN.fullmatch(text):
        return text
    for opener, closer in _CLOSERS.items():
        if closer not in text:
            return f"{opener}{text}{closer}"
    raise LineError(f"{text[:60]} holds every kind of quotation mark and bracket. Remove one.")


def is_yes(value: str) -> bool:
    return value[:1].lower() in ("y", "t")
