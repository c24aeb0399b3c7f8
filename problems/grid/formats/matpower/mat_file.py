"""A case in a MAT-file of version 5 to 7: one struct, or its tables as variables of their own.

SciPy's reader trusts a file's type codes and sizes, so a few wrong bytes can crash the process or
make it ask for gigabytes. Its writer cannot give MATLAB's objects back. Here each array is kept as
its bytes until it is asked for, and all that is not replaced is written back as it was.
"""

import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.errors import InputError
from hbmo_problems.grid.formats.findings import printable
from hbmo_problems.grid.formats.matpower.interpreter import CaseStruct, Labels, MatlabValue
from hbmo_problems.limits import BUSES, UNPACKED_MB, Limit, check_count

_NUMBERS = Limit(20_000_000, "numbers")
_SAVE_AGAIN = "In MATLAB or Octave, load it and run save('case.mat', 'mpc', '-v7')."
_VERSION_5 = (b"\x00\x01IM", b"\x01\x00MI")
_VERSION_7_3 = (b"\x00\x02IM", b"\x02\x00MI")
_COLUMNS_IN_VERSION_1 = {"gen": 10, "branch": 11}
_HEADER_BYTES = 128
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _COMPRESSED = 1, 5, 6, 9, 14, 15
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8", 16: "u1", 17: "u2", 18: "u4"}
_STRUCT_CLASS, _CHAR_CLASS, _DOUBLE_CLASS, _LAST_NUMBER_CLASS, _OPAQUE_CLASS = 2, 4, 6, 15, 17
_IS_COMPLEX = 0x800
_SUBSYSTEM = slice(116, 124)
_MOST_ARRAYS = 1000
_MOST_DIMENSIONS = 32
_HEAD_BYTES = 1024


class MatError(Exception):
    """What is wrong with the file."""


class _Element(NamedTuple):
    kind: int
    data: memoryview
    end: int


@dataclass(frozen=True)
class MatArray:
    """A variable or a struct's field. `order` is the file's byte order, `<` or `>`."""

    order: str
    data: memoryview
    name: str = ""
    flags: int = _DOUBLE_CLASS
    shape: tuple[int, ...] = (0, 0)
    body: int = 0
    """Where in `data` the content starts."""

    @classmethod
    def of(cls, data: memoryview, order: str) -> "MatArray":
        if not len(data):
            return cls(order, data)
        head = _elements(data, order)
        flags = int(_numbers(_next(head), order, _UINT32, count=2)[0])
        is_opaque = flags & 0xFF == _OPAQUE_CLASS
        shape = np.ones(2) if is_opaque else _numbers(_next(head), order, _INT32)
        if not 2 <= len(shape) <= _MOST_DIMENSIONS or min(shape) < 0:
            raise MatError("an array's size is impossible")
        name = _next(head)
        return cls(order, data, _word(name.data), flags, tuple(map(int, shape)), name.end)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_struct(self) -> bool:
        return self.flags & 0xFF == _STRUCT_CLASS and self.size == 1

    @property
    def is_matrix(self) -> bool:
        return _DOUBLE_CLASS <= self.flags & 0xFF <= _LAST_NUMBER_CLASS and len(self.shape) == 2

    def matrix(self) -> FloatArray | None:
        """None if it has imaginary parts."""
        parts = _elements(self.data, self.order, self.body)
        real = _numbers(_next(parts), self.order, count=self.size)
        if self.flags & _IS_COMPLEX and _numbers(_next(parts), self.order).any():
            return None
        with np.errstate(invalid="ignore"):
            return real.astype(np.float64).reshape(self.shape, order="F")

    def text(self) -> str | None:
        """The start of it, in ASCII, if it is text."""
        if self.flags & 0xFF != _CHAR_CLASS:
            return None
        codes = _numbers(_next(_elements(self.data, self.order, self.body)), self.order)[:64]
        return "".join(chr(int(code)) if 32 <= code < 127 else "?" for code in codes)

    def fields(self) -> dict[str, "MatArray"]:
        return {name: MatArray.of(part.data, self.order) for name, part in self._fields()[1]}

    def with_matrix(self, matrix: FloatArray) -> bytes:
        parts = [
            (_UINT32, struct.pack(f"{self.order}2I", _DOUBLE_CLASS, 0)),
            (_INT32, struct.pack(f"{self.order}2i", *matrix.shape)),
            (_INT8, self.name.encode("latin-1")),
            (_DOUBLE, matrix.astype(f"{self.order}f8").tobytes(order="F")),
        ]
        return b"".join(_packed(kind, data, self.order) for kind, data in parts)

    def with_fields(self, matrices: Mapping[str, FloatArray]) -> bytes:
        start, fields = self._fields()
        pieces = [bytes(self.data[:start])]
        for name, part in fields:
            own = MatArray.of(part.data, self.order)
            data = own.with_matrix(matrices[name]) if name in matrices else bytes(part.data)
            pieces.append(_packed(_MATRIX, data, self.order))
        return b"".join(pieces)

    def _fields(self) -> tuple[int, list[tuple[str, _Element]]]:
        parts = _elements(self.data, self.order, self.body)
        width, names = int(_numbers(_next(parts), self.order, _INT32, count=1)[0]), _next(parts)
        if len(names.data) > max(width, 0) * _MOST_ARRAYS:
            raise MatError(f"a struct has more than {_MOST_ARRAYS} fields")
        starts = range(0, len(names.data), width or 1)
        return names.end, [(_word(names.data[at : at + width]), _next(parts)) for at in starts]


class MatFile:
    def __init__(self, content: bytes) -> None:
        self._content = content
        self._order = "<" if content[126:_HEADER_BYTES] == b"IM" else ">"
        self._unpacked_left = UNPACKED_MB.most * 10**6
        parts = _elements(memoryview(content), self._order, _HEADER_BYTES)
        self._parts = list(islice(parts, _MOST_ARRAYS + 1))
        if len(self._parts) > _MOST_ARRAYS:
            raise MatError(f"it has more than {_MOST_ARRAYS} variables")
        self.heads = [self._array(part, _HEAD_BYTES) for part in self._parts]
        """Each variable's name, kind and shape. Its content is for `variable` to unpack."""

    def variable(self, at: int) -> MatArray:
        array = self._array(self._parts[at], self._unpacked_left + 1)
        if self._parts[at].kind == _COMPRESSED:
            self._unpacked_left -= len(array.data) + 8
        if self._unpacked_left < 0:
            raise MatError(f"it unpacks to more than the limit of {UNPACKED_MB.most} MB")
        return array

    def with_variables(self, data: Mapping[int, bytes]) -> bytes:
        header = bytearray(self._content[:_HEADER_BYTES])
        (subsystem,) = struct.unpack(f"{self._order}Q", header[_SUBSYSTEM])
        pieces: list[bytes] = []
        start = _HEADER_BYTES
        for at, part in enumerate(self._parts):
            if start == subsystem:
                moved = _HEADER_BYTES + sum(map(len, pieces))
                header[_SUBSYSTEM] = struct.pack(f"{self._order}Q", moved)
            piece, start = self._content[start : part.end], part.end
            if at in data:
                piece = _packed(_MATRIX, data[at], self._order)
                if part.kind == _COMPRESSED:
                    piece = _packed(_COMPRESSED, zlib.compress(piece), self._order)
            pieces.append(piece)
        return b"".join([header, *pieces])

    def _array(self, part: _Element, most_bytes: int) -> MatArray:
        if part.kind == _MATRIX:
            return MatArray.of(part.data, self._order)
        if part.kind != _COMPRESSED:
            raise MatError("a variable is of no known type")
        unpacker = zlib.decompressobj()
        try:
            data = unpacker.decompress(part.data, max(most_bytes, _HEAD_BYTES))
        except zlib.error:
            raise MatError("a variable cannot be unpacked") from None
        if len(data) < most_bytes and not unpacker.eof:
            raise MatError("it is cut short")
        return MatArray.of(memoryview(data)[8:], self._order)


def _elements(data: memoryview, order: str, start: int = 0) -> Iterator[_Element]:
    while start < len(data):
        if start + 8 > len(data):
            raise MatError("it is cut short")
        kind, size = struct.unpack_from(f"{order}2I", data, start)
        if kind >> 16:
            kind, size, first, end = kind & 0xFFFF, min(kind >> 16, 4), start + 4, start + 8
        else:
            first, end = start + 8, start + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if first + size > len(data):
            raise MatError("it is cut short")
        yield _Element(kind, data[first : first + size], end)
        start = end


def _next(elements: Iterator[_Element]) -> _Element:
    if (element := next(elements, None)) is None:
        raise MatError("an array is not whole")
    return element


def _numbers(part: _Element, order: str, kind: int = 0, count: int | None = None) -> FloatArray:
    code = _NUMBER_TYPES.get(kind or part.kind)
    if not code or len(part.data) % int(code[1]):
        raise MatError("an array's numbers are of no known type")
    numbers = np.frombuffer(part.data, order + code)
    if count is not None and len(numbers) != count:
        raise MatError("an array's numbers do not fit its size")
    return numbers


def _word(data: memoryview) -> str:
    return bytes(data[:64]).partition(b"\0")[0].decode("latin-1")


def _packed(kind: int, data: bytes, order: str) -> bytes:
    padding = b"" if kind == _COMPRESSED else bytes(-len(data) % 8)
    return struct.pack(f"{order}2I", kind, len(data)) + data + padding


def is_mat(content: bytes) -> bool:
    return content[124:_HEADER_BYTES] in (*_VERSION_5, *_VERSION_7_3)


class MatCase:
    def __init__(self, content: bytes, source: str) -> None:
        self._source = source
        if content[124:_HEADER_BYTES] in _VERSION_7_3:
            raise InputError(f"{source}: MAT-files of version 7.3 are not read. {_SAVE_AGAIN}")
        if not is_mat(content):
            raise InputError(
                f"{source}: this is not a MAT-file of version 5 to 7. It may be cut short, of "
                f"version 4, or in Octave's own format. {_SAVE_AGAIN}"
            )
        try:
            self._file = MatFile(content)
            self._struct = self._find_struct()
            self._arrays = self._struct[1].fields() if self._struct else self._bare_variables()
            self.case = self._case()
        except MatError as error:
            raise InputError(
                f"{source}: this MAT-file cannot be read: {error}. Save the case alone again."
            ) from None

    def rewritten(self, tables: Mapping[str, FloatArray]) -> bytes:
        whole = {}
        for name, table in tables.items():
            whole[name] = np.array(self._arrays[name].matrix())
            whole[name][:, : table.shape[1]] = table
        if self._struct:
            at, struct = self._struct
            return self._file.with_variables({at: struct.with_fields(whole)})
        return self._file.with_variables(
            {
                at: head.with_matrix(whole[head.name])
                for at, head in enumerate(self._file.heads)
                if head.name in whole
            }
        )

    def _find_struct(self) -> tuple[int, MatArray] | None:
        """mpc, or else the only struct with buses. None where the tables stand alone."""
        heads = self._file.heads
        structs = [at for at, head in enumerate(heads) if head.is_struct]
        if named := [at for at in structs if heads[at].name == "mpc"]:
            return named[-1], self._file.variable(named[-1])
        if any(head.name == "bus" for head in heads):
            return None
        loaded = [(at, self._file.variable(at)) for at in structs]
        cases = [(at, struct) for at, struct in loaded if "bus" in struct.fields()]
        if len(cases) == 1:
            return cases[0]
        names = printable(", ".join(head.name for head in heads if head.name) or "none", 200)
        raise InputError(
            f"{self._source}: it holds {'several cases' if cases else 'no MATPOWER case'} (its "
            f"variables: {names}). Save one case in it, as a struct named mpc."
        )

    def _bare_variables(self) -> dict[str, MatArray]:
        heads = self._file.heads
        return {head.name: self._file.variable(at) for at, head in enumerate(heads) if head.name}

    def _case(self) -> CaseStruct:
        matrices = {name: array for name, array in self._arrays.items() if array.is_matrix}
        if "bus" in matrices:
            check_count(BUSES, matrices["bus"].shape[0], self._source, "Reduce the network first.")
        count = sum(array.size for array in matrices.values())
        check_count(_NUMBERS, count, self._source, "Save the case alone.")
        fields = {name: _value(array) for name, array in self._arrays.items()}
        widths = {name: array.shape[1] for name, array in matrices.items()}
        # Version 1 has no angle limits or capability curves. Results stand in their columns.
        if "version" not in fields and widths.get("gen", 21) < 21 and widths.get("branch") != 13:
            for name, width in _COLUMNS_IN_VERSION_1.items():
                if isinstance(table := fields.get(name), np.ndarray):
                    fields[name] = table[:, :width]
        return CaseStruct(printable(self._struct[1].name) if self._struct else "mpc", fields, {})


def _value(array: MatArray) -> MatlabValue:
    if not array.size:
        return np.empty((0, 0))
    value = array.matrix() if array.is_matrix else array.text()
    return Labels() if value is None else value
