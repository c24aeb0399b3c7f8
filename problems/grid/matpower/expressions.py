"""The value of a constant MATLAB expression."""

import math
from collections import Counter
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from hbmo_problems.grid.matpower.columns import NUMBER_OF
from hbmo_problems.grid.matpower.matrices import FUNCTIONS, Calculator, Matrix, Subscript, scalar
from hbmo_problems.grid.matpower.tokens import StatementError, Token, Tokens
from hbmo_problems.grid.matpower.written import Span, WrittenRow, WrittenTable

_CONSTANTS = {
    "Inf": scalar(math.inf),
    "inf": scalar(math.inf),
    "NaN": scalar(math.nan),
    "nan": scalar(math.nan),
    "pi": scalar(math.pi),
    "eps": scalar(math.ulp(1.0)),
    "true": np.array([[True]]),
    "false": np.array([[False]]),
}
# Loosest first.
_LEVELS = (
    ("||",),
    ("&&",),
    ("|",),
    ("&",),
    ("<", "<=", ">", ">=", "==", "~=", "!="),
    (":",),
    ("+", "-"),
    ("*", "/", ".*", "./"),
)
_LEVEL_OF = {operator: level for level, operators in enumerate(_LEVELS) for operator in operators}
_ROW_ENDS = (";", "\n", "]", "}")
SAVE_PLAIN_TABLES = "Write its effect into the tables, or let MATPOWER's savecase do so."


@dataclass(frozen=True)
class Labels:
    """A cell array or a table of text. Its content is never needed."""


Value = Matrix | str | Labels | dict[str, "Value"]


class Expressions:
    """Evaluates as it parses, which suffices since a case file has no loops or branches."""

    def __init__(self, tokens: Tokens, variables: dict[str, Value], calculator: Calculator) -> None:
        self._tokens = tokens
        self._variables = variables
        self._calculator = calculator
        self._spaces_separate = False
        self._end: int | None = None
        self._last_table: WrittenTable | None = None

    def value(self, loosest: int = 0) -> Value:
        left = self._signed(with_powers=True)
        while (level := self._operator_level()) >= loosest:
            operator = self._tokens.take().kind
            first, second = self.numeric(left), self.numeric(self.value(level + 1))
            if operator != ":":
                left = self._calculator.combine(operator, first, second)
            elif self._tokens.accept(":"):
                left = self._calculator.span(first, second, self.numeric(self.value(level + 1)))
            else:
                left = self._calculator.span(first, scalar(1), second)
        return left

    def numeric(self, value: Value) -> Matrix:
        if isinstance(value, np.ndarray):
            return value
        raise self._tokens.error("text or a struct stands where a number must. Write a number.")

    def arguments(self) -> list[Value]:
        self._tokens.expect("(")
        values: list[Value] = []
        while not self._tokens.accept(")"):
            if values:
                self._tokens.expect(",")
            values.append(self._enclosed(self._end))
        return values

    def subscripts(self, shape: tuple[int, ...]) -> list[Subscript]:
        self._tokens.expect("(")
        first = self._subscript(shape[0] if self._comma_follows() else math.prod(shape))
        rest = [self._subscript(shape[1])] if self._tokens.accept(",") else []
        self._tokens.expect(")")
        return [first, *rest]

    def written(self, value: Value) -> WrittenTable | None:
        """Where its rows are, if this is the table that was last written out in brackets."""
        return self._last_table if self._last_table and self._last_table.values is value else None

    def _comma_follows(self) -> bool:
        depth = ahead = 0
        while (kind := self._tokens.peek(ahead).kind) not in (",", ")") or depth:
            depth += (kind in ("(", "[", "{")) - (kind in (")", "]", "}"))
            ahead += 1
        return kind == ","

    def _subscript(self, end: int) -> Subscript:
        return slice(None) if self._tokens.accept(":") else self.numeric(self._enclosed(end))

    def _enclosed(self, end: int | None, spaces_separate: bool = False) -> Value:
        outer = self._end, self._spaces_separate
        self._end, self._spaces_separate = end, spaces_separate
        value = self.value()
        self._end, self._spaces_separate = outer
        return value

    def _operator_level(self) -> int:
        token = self._tokens.peek()
        is_sign = token.kind in ("+", "-") and token.spaced and not self._tokens.peek(1).spaced
        return -1 if is_sign and self._spaces_separate else _LEVEL_OF.get(token.kind, -1)

    def _signed(self, with_powers: bool) -> Value:
        signs = []
        while sign := self._tokens.accept("+", "-", "~"):
            signs.append(sign.kind)
        value = self._operand()
        while with_powers and (operator := self._tokens.accept("^", ".^", "'")):
            base = self.numeric(value)
            if operator.kind == "'":
                value = base.T
            else:
                exponent = self.numeric(self._signed(with_powers=False))
                value = self._calculator.combine(operator.kind, base, exponent)
        for kind in reversed(signs):
            value = self._calculator.combine(
                kind.replace("~", "=="), scalar(0), self.numeric(value)
            )
        return value

    def _operand(self) -> Value:
        if token := self._tokens.accept("number"):
            return scalar(float(token.text.lower().replace("d", "e")))
        if token := self._tokens.accept("text"):
            return token.text[1:-1]
        if token := self._tokens.accept("name"):
            return self._parts_of(self._named(token))
        if token := self._tokens.accept("[", "{"):
            return self._table(token)
        self._tokens.expect("(")
        value = self._enclosed(self._end)
        self._tokens.expect(")")
        return value

    def _named(self, token: Token) -> Value:
        name = token.text
        if name in self._variables:
            return self._variables[name]
        if name in _CONSTANTS:
            return _CONSTANTS[name]
        if name == "end" and self._end is not None:
            return scalar(self._end)
        if name == "struct":
            if self._tokens.peek().kind == "(" and self.arguments():
                raise self._tokens.error("only struct() is followed. Set each field by itself.")
            return {}
        if name in FUNCTIONS:
            return self._calculator.call(name, [self.numeric(each) for each in self.arguments()])
        if name in NUMBER_OF:
            cure = "Put the line `define_constants;` above it."
        elif nearest := get_close_matches(name[:64], [*self._variables, *_CONSTANTS], 1, 0.8):
            cure = f"Did you mean {nearest[0]}?"
        else:
            cure = f"The file is never executed. {SAVE_PLAIN_TABLES}"
        raise StatementError(token.line, f"{name[:64]} is not a known variable or function. {cure}")

    def _parts_of(self, value: Value) -> Value:
        while (token := self._tokens.peek()).kind in (".", "("):
            if token.spaced and self._spaces_separate:
                break
            if self._tokens.accept("."):
                field = self._tokens.expect("name").text
                if not isinstance(value, dict) or field not in value:
                    raise self._tokens.error(f"the field {field[:64]} is not set. Set it above.")
                value = value[field]
            else:
                matrix = self.numeric(value)
                value = self._calculator.select(matrix, self.subscripts(matrix.shape))
        return value

    def _table(self, bracket: Token) -> Value:
        rows: list[tuple[WrittenRow, Matrix | Labels]] = []
        while not self._tokens.accept("]", "}"):
            if not self._tokens.accept(";", "\n"):
                rows.append(self._row(bracket))
        blocks = [(place, row) for place, row in rows if isinstance(row, np.ndarray) and row.size]
        if bracket.kind == "{" or any(isinstance(row, Labels) for _, row in rows):
            if blocks:
                line = next(place.line for place, row in rows if isinstance(row, Labels))
                raise StatementError(line, "text stands among numbers. Write a number.")
            return Labels()
        _check_widths([(place.line, block.shape[1]) for place, block in blocks])
        table = self._calculator.join([block for _, block in blocks], axis=0)
        places = tuple(place for place, _ in blocks)
        self._last_table = WrittenTable(table, places) if len(places) == len(table) else None
        return table

    def _row(self, bracket: Token) -> tuple[WrittenRow, Matrix | Labels]:
        first = self._tokens.peek()
        if self._tokens.accept("row"):
            return WrittenRow(first.line, first.start), np.array([first.numbers])
        entries = []
        spans: list[Span] = []
        while self._tokens.peek().kind not in _ROW_ENDS:
            start = self._tokens.peek().start
            entries.append(self._enclosed(self._end, spaces_separate=True))
            spans.append((start, self._tokens.last_end))
            after = self._tokens.peek()
            if not (self._tokens.accept(",") or after.spaced or after.kind in _ROW_ENDS):
                raise self._tokens.unexpected()
        if bracket.kind == "{" or all(isinstance(entry, str | Labels) for entry in entries):
            return WrittenRow(first.line, first.start), Labels()
        parts = [self.numeric(entry) for entry in entries]
        entry_spans = tuple(spans) if all(part.size == 1 for part in parts) else ()
        return WrittenRow(first.line, first.start, entry_spans), self._calculator.join(
            parts, axis=1
        )


def _check_widths(rows: list[tuple[int, int]]) -> None:
    counts = Counter(width for _, width in rows)
    if len(counts) > 1:
        usual = counts.most_common(1)[0][0]
        odd = [(line, width) for line, width in rows if width != usual]
        others = ", ".join(str(line) for line, _ in odd[1:20])
        raise StatementError(
            odd[0][0],
            f"this row has {odd[0][1]} entries where others of its table have {usual}. Give "
            "every row the same number; fill short cost rows with zeros at the end."
            + (f" See also line {others}." if others else ""),
        )
