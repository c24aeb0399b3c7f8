"""MATLAB text as tokens, without its comments and continuations."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from hbmo_problems.limits import BUSES

_DEEPEST_NESTING = 32
_MOST_TOKENS = 3_000_000
_NUMBERS_A_TOKEN = 10
_CLOSER = {"(": ")", "[": "]", "{": "}"}
_ENDS_A_VALUE = {"name", "number", ")", "]", "}", "'"}
_TOKEN = re.compile(
    r"""(?P<space>[^\S\n]+)
    |(?P<comment>[%\#].*)
    |(?P<continuation>\.\.\..*\n?)
    |(?P<number>(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?)
    |(?P<name>[A-Za-z][A-Za-z0-9_]*)
    |(?P<text>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
    |(?P<symbol>\.[*/^]|[=~!<>]=|&&|\|\||[-+*/^()\[\]{}<>=~&|:;,.@\n])""",
    re.VERBOSE,
)
_TRANSPOSE = re.compile(r"\.?'")
_BLOCK_COMMENT_MARK = re.compile(r"^[^\S\n]*+[%#]([{}])[^\S\n]*+$", re.MULTILINE)
_PLAIN_ROW = re.compile(r"[-+0-9.eE, \t]{1,100000}+(?=[;\n%\]])")
_BUS_TABLE = re.compile(r"bus[ \t]*+=[ \t]*+\[([^\]]*+)")
_ROW_START = re.compile(r"\n[ \t]*+[0-9]")
_GAP_IN_ROW = re.compile(r"(?:^|,)[ \t]*+,")
_BARE_COMMA = re.compile(r"[0-9],[0-9]")
_BARE_SPACE = re.compile(r"[0-9][ \t]++[-0-9]")


class StatementError(Exception):
    """Why the statement on this line cannot be followed, and the cure."""

    def __init__(self, line: int, reason: str) -> None:
        super().__init__(reason)
        self.line = line


class Token(NamedTuple):
    kind: str
    """name, number, text, row (of plain numbers), eof, or the symbol itself."""
    text: str
    line: int
    spaced: bool = False
    """After white space, which tells `[1 -2]` from `[1-2]` and `[1 - 2]`."""
    numbers: tuple[float, ...] = ()
    start: int = 0
    """Its place in the text."""


class Tokens:
    """A cursor over the tokens of a text whose brackets all match."""

    def __init__(self, text: str) -> None:
        self._tokens = list(_scan(text))
        self._position = 0

    def peek(self, ahead: int = 0) -> Token:
        return self._tokens[min(self._position + ahead, len(self._tokens) - 1)]

    @property
    def last_end(self) -> int:
        """Where in the text the token that was last taken ends."""
        last = self.peek(-1)
        return last.start + len(last.text)

    def take(self) -> Token:
        token = self.peek()
        self._position += 1
        return token

    def accept(self, *kinds: str) -> Token | None:
        return self.take() if self.peek().kind in kinds else None

    def expect(self, kind: str) -> Token:
        if token := self.accept(kind):
            return token
        raise self.unexpected()

    def unexpected(self) -> StatementError:
        token = self.peek()
        if token.kind in ("\n", "eof"):
            return self.error("the statement ends too soon. Complete it, or remove it.")
        return self.error(
            f"{token.text[:40]!r} is out of place here. Mend the line, or start it with % if it "
            "is a comment."
        )

    def error(self, reason: str) -> StatementError:
        return StatementError(self.peek().line, reason)


def _scan(text: str) -> Iterator[Token]:
    position, line, spaced = 0, 1, False
    previous = Token("\n", "", line)
    opened: list[Token] = []
    count = 0
    while position < len(text):
        at_line_start = position == 0 or text[position - 1] == "\n"
        if at_line_start and (end := _block_comment_end(text, position, line)) > position:
            line += text.count("\n", position, end)
            position = end
            continue
        at_row_start = previous.kind in ("[", ";", "\n") and not spaced
        in_matrix = bool(opened) and opened[-1].kind == "["
        row = _plain_row(text, position, line) if in_matrix and at_row_start else None
        token = row or _next_token(text, position, line, spaced, previous)
        count += 1 + len(token.numbers) // _NUMBERS_A_TOKEN
        if count > _MOST_TOKENS:
            reason = f"the file has over {_MOST_TOKENS:,} rows and symbols. Is it the right one?"
            raise StatementError(line, reason)
        if token.text == "bus" and not opened:
            _check_bus_count(text, position, line)
        position += len(token.text)
        line += token.text.endswith("\n")
        spaced = token.kind in ("space", "comment", "continuation")
        if not spaced:
            _match_brackets(token, opened)
            previous = token
            yield token
    if opened:
        raise _not_closed(opened[0], "the file ends")
    yield Token("eof", "", previous.line, start=len(text))


def _check_bus_count(text: str, position: int, line: int) -> None:
    """Counting a table's lines is far quicker than reading them."""
    if table := _BUS_TABLE.match(text, position):
        count = sum(1 for _ in _ROW_START.finditer(table[1])) - table[1].count("...")
        if fault := BUSES.fault(count, "Reduce the network first."):
            raise StatementError(line, fault)


def _block_comment_end(text: str, position: int, line: int) -> int:
    """Where the block comment that starts here ends; `position` if none starts."""
    first = _BLOCK_COMMENT_MARK.match(text, position)
    if not first or first[1] != "{":
        return position
    depth = 0
    for mark in _BLOCK_COMMENT_MARK.finditer(text, position):
        depth += 1 if mark[1] == "{" else -1
        if depth == 0:
            return mark.end() + 1
    raise StatementError(line, "this block comment is not closed. End it with a line of %}.")


def _plain_row(text: str, position: int, line: int) -> Token | None:
    """A whole row of bare numbers as one token, which is what makes large tables quick."""
    if not (match := _PLAIN_ROW.match(text, position)):
        return None
    row = match[0]
    if "," in row and _BARE_COMMA.search(row) and _BARE_SPACE.search(row):
        raise StatementError(
            line,
            "a comma between digits may be a decimal comma or a separator. Write decimals with "
            "a point, and separate all entries of a row in the same way.",
        )
    if "," in row and _GAP_IN_ROW.search(row):
        return None
    try:
        numbers = tuple(map(float, row.replace(",", " ").split()))
    except ValueError:
        return None
    return Token("row", row, line, numbers=numbers, start=position) if numbers else None


def _next_token(text: str, position: int, line: int, spaced: bool, previous: Token) -> Token:
    after_value = previous.kind in _ENDS_A_VALUE and not spaced
    if after_value and (match := _TRANSPOSE.match(text, position)):
        return Token("'", match[0], line, start=position)
    if match := _TOKEN.match(text, position):
        kind = match[0] if match.lastgroup == "symbol" else str(match.lastgroup)
        return Token(kind, match[0], line, spaced, start=position)
    char = text[position]
    if char in "'\"":
        raise StatementError(line, f"a quoted text is not closed. End it with {char}.")
    raise StatementError(
        line,
        f"the character {char!r} (U+{ord(char):04X}) has no meaning in a case file. Retype it, "
        "or start the line with % if it is a comment.",
    )


def _match_brackets(token: Token, opened: list[Token]) -> None:
    if token.kind in _CLOSER:
        opened.append(token)
        if len(opened) > _DEEPEST_NESTING:
            reason = f"brackets are nested more than {_DEEPEST_NESTING} deep. Simplify the line."
            raise StatementError(token.line, reason)
    elif token.kind in _CLOSER.values():
        if not opened:
            reason = f"{token.kind} closes nothing. Remove it, or add the bracket that it closes."
            raise StatementError(token.line, reason)
        if _CLOSER[opened[-1].kind] != token.kind:
            raise _not_closed(opened[-1], f"the {token.kind} on line {token.line}")
        opened.pop()
    elif token.kind == "=" and opened and opened[0].kind != "(":
        raise _not_closed(opened[0], f"the statement on line {token.line}")


def _not_closed(bracket: Token, before: str) -> StatementError:
    what = "bracket" if bracket.kind == "(" else "table"
    return StatementError(
        bracket.line,
        f"this {what} is not closed before {before}. Add the missing {_CLOSER[bracket.kind]}, "
        "or fetch the file again if it was cut short.",
    )
