"""The decorator of Numba kernels, for loops so short that NumPy's calls would cost more."""

from collections.abc import Callable
from functools import cache, wraps
from inspect import signature
from typing import Annotated, Any, TypeVar, cast

from hbmo.arrays import BoolArray, FloatArray, IntArray

Vector = Annotated[FloatArray, "float64[::1]"]
Matrix = Annotated[FloatArray, "float64[:, ::1]"]
Indices = Annotated[IntArray, "int64[::1]"]
Mask = Annotated[BoolArray, "boolean[::1]"]
Number = Annotated[float, "float64"]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_compilers: list[Callable[[], Any]] = []


def kernel(function: _Function) -> _Function:
    """Compiled on first use, for its annotated types. It cannot allocate, or call another."""

    @cache
    def compiled() -> Any:
        # Imported late, so that a mistake on the command line is reported at once.
        from numba import njit

        kinds = [
            each.annotation.__metadata__[0] for each in signature(function).parameters.values()
        ]
        options = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
        arguments = f"({', '.join(kinds)},)"
        try:
            return njit(arguments, cache=True, **options)(function)
        # There is no folder that Numba may write in, or the disk is full.
        except (RuntimeError, OSError):
            return njit(arguments, **options)(function)

    _compilers.append(compiled)
    return cast(_Function, wraps(function)(lambda *arguments: compiled()(*arguments)))


def load_kernels() -> None:
    """Compile the kernels of all imported modules, so that no search's clock counts that."""
    for compiled in _compilers:
        compiled()
