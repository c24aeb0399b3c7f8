"""An interpreter of the MATLAB that case files use: assignments of constant expressions."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from hbmo_problems.grid.formats.matpower.matrices import (
    FUNCTIONS,
    Calculator,
    Matrix,
    MatrixError,
    Subscript,
    scalar,
)
from hbmo_problems.grid.formats.matpower.tokens import StatementError, Token, Tokens

Span = tuple[int, int]

_PLAIN_ENTRY = re.compile(r"[-+0-9.eE]+")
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
_SAVE_PLAIN_TABLES = "Write its effect into the tables, or let MATPOWER's savecase do so."
_SEPARATORS = (";", ",", "\n")
_CONTROL_FLOW = ("if", "for", "parfor", "while", "switch", "try")
_DISPLAY_COMMANDS = ("clc", "close", "format")
_DISPLAY_FUNCTIONS = ("disp", "fprintf")
_LONGEST_FIELD_CHAIN = 8
_MOST_NAMES = 1000
VERSION_1 = (
    "this is version 1 of the case format. Convert it in MATPOWER with "
    "savecase('new.m', loadcase('old.m'))."
)


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


# In the order in which each function returns them, which is not always that of the columns.
_INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
    | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
NUMBER_OF = {name: number for names in _INDEX_FUNCTIONS.values() for name, number in names.items()}
DC_NUMBER_OF = _numbered(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1"
)


class WrittenRow(NamedTuple):
    line: int
    start: int
    spans: tuple[Span, ...] | None = None
    """None for a row of bare numbers. Empty if some entry is not a single number."""


class WrittenTable(NamedTuple):
    values: Matrix
    """As written, whatever later statements make of them."""
    rows: tuple[WrittenRow, ...]

    def span(self, text: str, row: int, column: int) -> Span | None:
        place = self.rows[row]
        if column >= self.values.shape[1] or place.spans == ():
            return None
        if place.spans:
            return place.spans[column]
        entries = _PLAIN_ENTRY.finditer(text, place.start)
        return next(entry for at, entry in enumerate(entries) if at == column).span()


@dataclass(frozen=True)
class Labels:
    """A cell array or a table of text. Its content is never needed."""


MatlabValue = Matrix | str | Labels | dict[str, "MatlabValue"]


class _Expressions:
    """The evaluator of expressions. It computes as it parses, since a case file has no loops."""

    def __init__(
        self, tokens: Tokens, variables: dict[str, MatlabValue], calculator: Calculator
    ) -> None:
        self._tokens = tokens
        self._variables = variables
        self._calculator = calculator
        self._spaces_separate = False
        self._end: int | None = None
        self._last_table: WrittenTable | None = None

    def value(self, loosest: int = 0) -> MatlabValue:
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

    def numeric(self, value: MatlabValue) -> Matrix:
        if isinstance(value, np.ndarray):
            return value
        raise self._tokens.error("text or a struct stands where a number must. Write a number.")

    def arguments(self) -> list[MatlabValue]:
        self._tokens.expect("(")
        values: list[MatlabValue] = []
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

    def written(self, value: MatlabValue) -> WrittenTable | None:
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

    def _enclosed(self, end: int | None, spaces_separate: bool = False) -> MatlabValue:
        outer = self._end, self._spaces_separate
        self._end, self._spaces_separate = end, spaces_separate
        value = self.value()
        self._end, self._spaces_separate = outer
        return value

    def _operator_level(self) -> int:
        token = self._tokens.peek()
        is_sign = token.kind in ("+", "-") and token.spaced and not self._tokens.peek(1).spaced
        return -1 if is_sign and self._spaces_separate else _LEVEL_OF.get(token.kind, -1)

    def _signed(self, with_powers: bool) -> MatlabValue:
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

    def _operand(self) -> MatlabValue:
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

    def _named(self, token: Token) -> MatlabValue:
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
        if name == "toggle_dcline":
            # A DC line in service is modelled anyway.
            match self.arguments():
                case [dict(case), str(switch)] if switch.lower() == "on":
                    return case
            raise self._tokens.error("only toggle_dcline(mpc, 'on') is followed. Remove it.")
        if name in FUNCTIONS:
            return self._calculator.call(name, [self.numeric(each) for each in self.arguments()])
        if name in NUMBER_OF:
            cure = "Put the line `define_constants;` above it."
        elif nearest := get_close_matches(name[:64], [*self._variables, *_CONSTANTS], 1, 0.8):
            cure = f"Did you mean {nearest[0]}?"
        else:
            cure = f"The file is never executed. {_SAVE_PLAIN_TABLES}"
        raise StatementError(token.line, f"{name[:64]} is not a known variable or function. {cure}")

    def _parts_of(self, value: MatlabValue) -> MatlabValue:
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

    def _table(self, bracket: Token) -> MatlabValue:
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


@dataclass(frozen=True)
class Origin:
    line: int
    written: WrittenTable | None = None
    """None unless the table still has the rows that were written out."""


@dataclass(frozen=True)
class CaseStruct:
    name: str
    fields: dict[str, MatlabValue]
    origins: dict[str, Origin]
    unreached_line: int | None = None
    """The first statement after a `return`."""
    end: int = 0
    """Where in the text a further statement could go."""


def follow_statements(text: str) -> CaseStruct:
    return _Statements(Tokens(text)).follow()


class _Statements:
    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens
        self._variables: dict[str, MatlabValue] = {}
        self._calculator = Calculator()
        self._expressions = _Expressions(tokens, self._variables, self._calculator)
        self._origins: dict[str, dict[str, Origin]] = {}

    def follow(self) -> CaseStruct:
        output = self._header() if self._next_word() == "function" else None
        while self._next_word() not in ("", "return", "end", "endfunction"):
            line = self._tokens.peek().line
            try:
                self._statement()
            except MatrixError as error:
                raise StatementError(line, str(error)) from None
            if self._tokens.peek().kind not in (*_SEPARATORS, "eof"):
                raise self._tokens.unexpected()
        end = self._tokens.peek().start
        unreached_line = self._ending()
        name = output or self._only_struct()
        fields = self._variables.get(name)
        return CaseStruct(
            name,
            fields if isinstance(fields, dict) else {},
            self._origins.get(name, {}),
            unreached_line,
            end,
        )

    def _next_word(self) -> str:
        while self._tokens.accept(*_SEPARATORS):
            pass
        return self._tokens.peek().text

    def _header(self) -> str | None:
        self._tokens.take()
        if self._tokens.peek().kind == "[":
            outputs = self._names()
        else:
            outputs = [self._tokens.expect("name").text]
        if len(outputs) > 1:
            raise self._tokens.error(VERSION_1)
        if not outputs or not self._tokens.accept("="):
            raise self._tokens.error("the function returns nothing. Write `function mpc = name`.")
        self._tokens.expect("name")
        # Names such as case-30.v2 are not MATLAB, but are met, and say nothing about the data.
        while not self._tokens.peek().spaced and self._tokens.accept("name", "number", "-", "."):
            pass
        if self._tokens.accept("("):
            while self._tokens.accept("name", ",", "~"):
                pass
            self._tokens.expect(")")
        return outputs[0]

    def _ending(self) -> int | None:
        has_returned = self._tokens.take().text == "return"
        if has_returned and self._next_word() in ("end", "endfunction"):
            self._tokens.take()
        if not self._next_word():
            return None
        if has_returned:
            return self._tokens.peek().line
        raise self._tokens.error("it follows the `end` of the case. Move it above, or remove it.")

    def _only_struct(self) -> str:
        """A script declares no output, so its case is its one struct, or else mpc."""
        structs = [name for name, value in self._variables.items() if isinstance(value, dict)]
        return structs[0] if len(structs) == 1 else "mpc"

    def _statement(self) -> None:
        first = self._tokens.peek()
        if first.kind == "[":
            self._bind_columns()
            return
        name = self._tokens.expect("name").text
        following = self._tokens.peek().kind
        if name in _CONTROL_FLOW or name == "function":
            raise StatementError(first.line, f"`{name}` blocks are not run. {_SAVE_PLAIN_TABLES}")
        if name in self._variables or following in ("=", "."):
            self._assign(name, first.line)
        elif name == "define_constants":
            self._accept_empty_arguments()
            self._variables.update({name: scalar(number) for name, number in NUMBER_OF.items()})
        elif name in _DISPLAY_FUNCTIONS:
            self._expressions.arguments()
        elif name in _DISPLAY_COMMANDS or (name == "clear" and not self._variables):
            while self._tokens.accept("name"):
                pass
        else:
            raise StatementError(
                first.line,
                f"{name[:64]} is not a known variable or command, and the file is never executed. "
                f"{_SAVE_PLAIN_TABLES} If the line is a comment, start it with %.",
            )

    def _names(self) -> list[str]:
        self._tokens.expect("[")
        names = []
        while token := self._tokens.accept("name", "~"):
            names.append(token.text)
            self._tokens.accept(",")
        self._tokens.expect("]")
        return names

    def _accept_empty_arguments(self) -> None:
        if self._tokens.accept("("):
            self._tokens.expect(")")

    def _bind_columns(self) -> None:
        names = self._names()
        self._tokens.expect("=")
        function = self._tokens.peek().text
        if function not in _INDEX_FUNCTIONS:
            known = ", ".join(_INDEX_FUNCTIONS)
            raise self._tokens.error(f"only {known} can set several names. {_SAVE_PLAIN_TABLES}")
        numbers = _INDEX_FUNCTIONS[function].values()
        if len(names) > len(numbers):
            raise self._tokens.error(
                f"{function} gives only {len(numbers)} names. Remove the rest."
            )
        self._tokens.take()
        self._accept_empty_arguments()
        for name, number in zip(names, numbers, strict=False):
            self._store([name], scalar(number))

    def _assign(self, name: str, line: int) -> None:
        path = [name]
        while len(path) < _LONGEST_FIELD_CHAIN and self._tokens.accept("."):
            path.append(self._tokens.expect("name").text)
        if self._tokens.peek().kind in (*_SEPARATORS, "eof") and self._look_up(path) is not None:
            return  # A bare name only displays its value.
        if self._tokens.peek().kind == "{" and isinstance(self._look_up(path), Labels | None):
            self._expressions.value()
            self._tokens.expect("=")
            self._expressions.value()
            self._store(path, Labels())
            return
        if self._tokens.peek().kind == "(":
            value, keeps_rows = self._changed_part(path)
            origin = None if keeps_rows else Origin(line)
        else:
            self._tokens.expect("=")
            value = self._expressions.value()
            origin = Origin(line, self._expressions.written(value))
        self._store(path, value)
        if len(path) == 1:
            self._origins.pop(name, None)
        elif origin:
            self._origins.setdefault(name, {})[path[1]] = origin

    def _changed_part(self, path: list[str]) -> tuple[MatlabValue, bool]:
        """The matrix after an indexed assignment, and whether it has the same rows as before."""
        current = self._look_up(path)
        matrix = np.empty((0, 0)) if current is None else self._expressions.numeric(current)
        subscripts = self._expressions.subscripts(matrix.shape)
        self._tokens.expect("=")
        is_deletion = (self._tokens.peek().kind, self._tokens.peek(1).kind) == ("[", "]")
        part = self._expressions.numeric(self._expressions.value())
        if is_deletion and not part.size:
            changed = self._calculator.delete(matrix, subscripts)
        else:
            changed = self._calculator.replace(matrix, subscripts, part)
        return changed, len(changed) == len(matrix)

    def _look_up(self, path: list[str]) -> MatlabValue | None:
        value: MatlabValue | None = self._variables
        for field in path:
            value = value.get(field) if isinstance(value, dict) else None
        return value

    def _store(self, path: list[str], value: MatlabValue) -> None:
        struct = self._variables
        for field in path[:-1]:
            inner = struct.get(field, {})
            if isinstance(inner, np.ndarray) and not inner.size:
                inner = {}
            if not isinstance(inner, dict):
                raise self._tokens.error(f"{field[:64]} is not a struct. Use another name.")
            # Copied, because MATLAB's structs are values: `b = a; b.x = 1` leaves a alone.
            struct[field] = copy = dict(inner)
            struct = copy
        struct[path[-1]] = value
        if len(struct) > _MOST_NAMES:
            raise self._tokens.error(f"more than {_MOST_NAMES} names are set. {_SAVE_PLAIN_TABLES}")
