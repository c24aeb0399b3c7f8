"""Numba's settings for kernels that are built on lanes and on the Newton kernel's parts."""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any

from numba import njit, typeof

_SHARED_SOURCES = ("compiling.py", "lanes.py", "newton_kernel.py")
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
