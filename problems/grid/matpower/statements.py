"""Follows a case file's statements, in order, to the struct that they build."""

from dataclasses import dataclass

import numpy as np

from hbmo_problems.grid.matpower.columns import INDEX_FUNCTIONS, NUMBER_OF
from hbmo_problems.grid.matpower.expressions import SAVE_PLAIN_TABLES, Expressions, Labels, Value
from hbmo_problems.grid.matpower.matrices import Calculator, MatrixError, scalar
from hbmo_problems.grid.matpower.tokens import StatementError, Tokens
from hbmo_problems.grid.matpower.written import WrittenTable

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


@dataclass(frozen=True)
class Origin:
    line: int
    written: WrittenTable | None = None
    """None unless the table still has the rows that were written out."""


@dataclass(frozen=True)
class CaseStruct:
    name: str
    fields: dict[str, Value]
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
        self._variables: dict[str, Value] = {}
        self._calculator = Calculator()
        self._expressions = Expressions(tokens, self._variables, self._calculator)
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
            raise StatementError(first.line, f"`{name}` blocks are not run. {SAVE_PLAIN_TABLES}")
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
                f"{SAVE_PLAIN_TABLES} If the line is a comment, start it with %.",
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
        if function not in INDEX_FUNCTIONS:
            known = ", ".join(INDEX_FUNCTIONS)
            raise self._tokens.error(f"only {known} can set several names. {SAVE_PLAIN_TABLES}")
        numbers = INDEX_FUNCTIONS[function].values()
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

    def _changed_part(self, path: list[str]) -> tuple[Value, bool]:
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

    def _look_up(self, path: list[str]) -> Value | None:
        value: Value | None = self._variables
        for field in path:
            value = value.get(field) if isinstance(value, dict) else None
        return value

    def _store(self, path: list[str], value: Value) -> None:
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
            raise self._tokens.error(f"more than {_MOST_NAMES} names are set. {SAVE_PLAIN_TABLES}")
