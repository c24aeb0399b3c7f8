"""The arrays of a MAT-file of version 5 to 7, each kept as its bytes until it is asked for.

SciPy's reader trusts a file's type codes and sizes, so a few wrong bytes can crash the process or
make it ask for gigabytes. Its writer cannot give MATLAB's objects back. Here all that is not
replaced keeps its bytes.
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
from hbmo_problems.limits import UNPACKED_MB

HEADER_BYTES = 128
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
class Array:
    """A variable or a struct's field. `order` is the file's byte order, `<` or `>`."""

    order: str
    data: memoryview
    name: str = ""
    flags: int = _DOUBLE_CLASS
    shape: tuple[int, ...] = (0, 0)
    body: int = 0
    """Where in `data` the content starts."""

    @classmethod
    def of(cls, data: memoryview, order: str) -> "Array":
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

    def fields(self) -> dict[str, "Array"]:
        return {name: Array.of(part.data, self.order) for name, part in self._fields()[1]}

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
            own = Array.of(part.data, self.order)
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
        self._order = "<" if content[126:HEADER_BYTES] == b"IM" else ">"
        self._unpacked_left = UNPACKED_MB.most * 10**6
        parts = _elements(memoryview(content), self._order, HEADER_BYTES)
        self._parts = list(islice(parts, _MOST_ARRAYS + 1))
        if len(self._parts) > _MOST_ARRAYS:
            raise MatError(f"it has more than {_MOST_ARRAYS} variables")
        self.heads = [self._array(part, _HEAD_BYTES) for part in self._parts]
        """Each variable's name, kind and shape. Its content is for `variable` to unpack."""

    def variable(self, at: int) -> Array:
        array = self._array(self._parts[at], self._unpacked_left + 1)
        if self._parts[at].kind == _COMPRESSED:
            self._unpacked_left -= len(array.data) + 8
        if self._unpacked_left < 0:
            raise MatError(f"it unpacks to more than the limit of {UNPACKED_MB.most} MB")
        return array

    def with_variables(self, data: Mapping[int, bytes]) -> bytes:
        header = bytearray(self._content[:HEADER_BYTES])
        (subsystem,) = struct.unpack(f"{self._order}Q", header[_SUBSYSTEM])
        pieces: list[bytes] = []
        start = HEADER_BYTES
        for at, part in enumerate(self._parts):
            if start == subsystem:
                moved = HEADER_BYTES + sum(map(len, pieces))
                header[_SUBSYSTEM] = struct.pack(f"{self._order}Q", moved)
            piece, start = self._content[start : part.end], part.end
            if at in data:
                piece = _packed(_MATRIX, data[at], self._order)
                if part.kind == _COMPRESSED:
                    piece = _packed(_COMPRESSED, zlib.compress(piece), self._order)
            pieces.append(piece)
        return b"".join([header, *pieces])

    def _array(self, part: _Element, most_bytes: int) -> Array:
        if part.kind == _MATRIX:
            return Array.of(part.data, self._order)
        if part.kind != _COMPRESSED:
            raise MatError("a variable is of no known type")
        unpacker = zlib.decompressobj()
        try:
            data = unpacker.decompress(part.data, max(most_bytes, _HEAD_BYTES))
        except zlib.error:
            raise MatError("a variable cannot be unpacked") from None
        if len(data) < most_bytes and not unpacker.eof:
            raise MatError("it is cut short")
        return Array.of(memoryview(data)[8:], self._order)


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
