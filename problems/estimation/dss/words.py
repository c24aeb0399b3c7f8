"""One line of a script as its words, split as OpenDSS splits them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

_CLOSERS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_TOKEN = re.compile(
    r"""\s*("[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:(?!//)[^\s,=!])*+)\s*([,=]?)"""
)
_END = re.compile(r"\s*(!|//|$)")
_VARIABLE = re.compile(r"@[^.^]*")
_PLAIN = re.compile(r"[\w.%+-]+")


class LineError(Exception):
    """What is wrong with a line, and the cure. Whoever knows its place adds that."""


@dataclass(frozen=True)
class Word:
    name: str
    """What stands before an equals sign, if there is one."""
    value: str
    opener: str = ""

    @property
    def quoted(self) -> str:
        """The value within its own quotes or brackets, which OpenDSS needs for arithmetic."""
        return f"{self.opener}{self.value}{_CLOSERS.get(self.opener, '')}"


def words_of(line: str) -> list[Word]:
    words, name, at = [], "", 0
    while not _END.match(line, at):
        token = _TOKEN.match(line, at)
        assert token is not None, "the pattern also matches nothing"
        text, at = token[1], token.end()
        opener = text[:1] if text[:1] in _CLOSERS else ""
        value = text[1:].removesuffix(_CLOSERS[opener]) if opener else text
        if token[2] == "=" and not name:
            name = value
        else:
            words.append(Word(name, value.strip(), opener))
            name = ""
    return [*words, Word(name, "")] if name else words


def substituted(word: Word, variables: Mapping[str, Word]) -> Word:
    if not (variable := _VARIABLE.match(word.value)):
        return word
    if (known := variables.get(variable[0].casefold())) is None:
        raise LineError(f"{variable[0]} has no value. Give it one with Var, further up.")
    rest = word.value[variable.end() :]
    return Word(word.name, known.value + rest, known.opener or word.opener)


def quoted(name: str) -> str:
    """As one word, whatever it holds."""
    if '"' in name:
        raise LineError(f"the name {name} holds a quotation mark. Remove it.")
    return name if _PLAIN.fullmatch(name) else f'"{name}"'


def is_yes(value: str) -> bool:
    return value[:1].lower() in ("y", "t")
