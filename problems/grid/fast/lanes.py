"""A Numba number that holds one float for each of `WIDTH` candidates, in vector registers.

Arithmetic on it reads like scalar code, and accepts plain numbers on either side. Every lane goes
through the same instructions, so no lane's result depends on its place or its neighbours.

The intrinsics exist only inside kernels, which are made with the decorators `kernel` and `part`.
"""

import operator
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, typeof, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from hbmo.arrays import FloatArray

WIDTH = 8
_CACHE_LINE_BYTES = 64
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(64)
_SHARED_SOURCES = ("lanes.py", "newton.py")
_DIGEST = sha256(b"".join(Path(__file__).with_name(name).read_bytes() for name in _SHARED_SOURCES))

part = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
"""For a function that only kernels call. It compiles faster without a wrapper for Python."""


def kernel(function: Callable[..., Any]) -> Any:
    """For a function that Python calls. Its compiled code is cached on disk, if it can be.

    Neither it nor its parts can allocate, which spares them counting references to every table.
    """
    # Numba watches only a kernel's own file, but it names the cache after the function.
    function.__qualname__ += f"_{_DIGEST.hexdigest()[:8]}"
    options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
    try:
        return njit(cache=True, **options)(function)
    # There is no folder that Numba may write in. Jobs make one, but `BatchPowerFlow` does not.
    except RuntimeError:
        return njit(**options)(function)


def entry_point(function: Any, *arguments: Any) -> Callable[..., Any]:
    """The kernel for arguments of exactly these types, which it then takes on trust.

    Numba takes longer to find the types of all the tables than to solve a small network.
    """
    return function.compile(tuple(map(typeof, arguments)))


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, models_by_type: Any, numba_type: Any) -> None:
        super().__init__(models_by_type, numba_type, _VECTOR)


_LANES = _LanesType()


def empty_slots(count: int) -> FloatArray:
    """Room for `count` such numbers, none of which straddles a cache line."""
    spare = np.empty(count * WIDTH + _CACHE_LINE_BYTES // 8)
    start = -spare.ctypes.data % _CACHE_LINE_BYTES // 8
    return spare[start : start + count * WIDTH].reshape(count, WIDTH)


def _vector_of(builder: Any, scalars: list[Any]) -> Any:
    vector = ir.Constant(_VECTOR, None)
    for lane, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, _INDEX(lane))
    return vector


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    return _vector_of(builder, [context.cast(builder, value, kind, types.float64)] * WIDTH)


def _lanewise(emit: Callable[..., Any], *kinds: Any, result: Any = _LANES) -> Any:
    """The typing and the code of an operation whose operands are lanes or plain numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *operand) for operand in operands))

    return result(*kinds), generate


def _call_llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{WIDTH}f64"
        )
        return builder.call(function, [vector])

    return emit


def _define_operator(instruction: str, *operators: Any) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right, flags=["contract"])

    for function in operators:

        @type_callable(function)
        def _type(_: Any) -> Any:
            return lambda left, right: _LANES if _LANES in (left, right) else None

        for kinds in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
            lower_builtin(function, *kinds)(_lanewise(emit)[1])


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv)


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _lanewise(lambda _, vector: vector, number)


@intrinsic
def magnitude(_: Any, value: Any) -> Any:
    return _lanewise(_call_llvm("fabs"), value)


@intrinsic
def square_root(_: Any, value: Any) -> Any:
    return _lanewise(_call_llvm("sqrt"), value)


@intrinsic
def nearest_whole(_: Any, value: Any) -> Any:
    return _lanewise(_call_llvm("rint"), value)


def _select_less(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)


@intrinsic
def if_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then if left < right else otherwise`, lane by lane."""
    return _lanewise(_select_less, left, right, then, otherwise)


@intrinsic
def larger(_: Any, first: Any, second: Any) -> Any:
    """The larger of the two, or `first` where either is NaN."""
    return _lanewise(lambda builder, a, b: _select_less(builder, a, b, b, a), first, second)


@intrinsic
def any_positive(_: Any, value: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        positive = builder.fcmp_ordered(">", vector, ir.Constant(_VECTOR, None))
        bits = builder.bitcast(positive, ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return _lanewise(emit, value, result=types.boolean)


def _slot_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    vectors = builder.bitcast(array.data, _VECTOR.as_pointer())
    return builder.gep(vectors, [values[1]], inbounds=True)


@intrinsic
def load(_: Any, slots: Any, index: Any) -> Any:
    """Row `index` of a C-ordered float matrix of `WIDTH` columns."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_slot_address(context, builder, signature, values), align=8)

    return _LANES(slots, types.int64), generate


@intrinsic
def store(_: Any, slots: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _as_vector(context, builder, values[2], signature.args[2])
        builder.store(vector, _slot_address(context, builder, signature, values), align=8)

    return types.void(slots, types.int64, value), generate


def _cell_addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    matrix = context.make_array(signature.args[0])(context, builder, values[0])
    rows, columns = cgutils.unpack_tuple(builder, matrix.shape)
    last_row = builder.sub(rows, _INDEX(1))
    addresses = []
    for lane in range(WIDTH):
        row = builder.add(values[1], _INDEX(lane))
        row = builder.select(builder.icmp_signed("<", row, last_row), row, last_row)
        start = builder.gep(matrix.data, [builder.mul(row, columns)])
        addresses.append(builder.gep(start, [values[2]]))
    return addresses


@intrinsic
def gather(_: Any, matrix: Any, first_row: Any, column: Any) -> Any:
    """`WIDTH` rows of a column of a C-ordered matrix. Lanes past its end repeat its last row."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _cell_addresses(context, builder, signature, values)
        return _vector_of(builder, [builder.load(address) for address in addresses])

    return _LANES(matrix, types.int64, types.int64), generate


@intrinsic
def scatter(_: Any, matrix: Any, first_row: Any, column: Any, value: Any) -> Any:
    """The reverse of `gather`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for lane, address in enumerate(_cell_addresses(context, builder, signature, values)):
            builder.store(builder.extract_element(values[3], _INDEX(lane)), address)

    return types.void(matrix, types.int64, types.int64, _LANES), generate
