"""Jobs on Ray, from the command line or from a script or notebook with `run`.

The names in `__all__` are the public ones. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from hbmo_experiments.kernel_cache import ensure_kernel_cache

if TYPE_CHECKING:
    from hbmo_experiments.scripts.call import JobError, run
    from hbmo_experiments.scripts.results import Answer, Results
    from hbmo_problems.errors import InputError

__all__ = ["Answer", "InputError", "JobError", "Results", "run"]

_HOMES = {
    "Answer": "hbmo_experiments.scripts.results",
    "InputError": "hbmo_problems.errors",
    "JobError": "hbmo_experiments.scripts.call",
    "Results": "hbmo_experiments.scripts.results",
    "run": "hbmo_experiments.scripts.call",
}

ensure_kernel_cache()


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


# Hidden from type checkers, which would else accept any name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'hbmo_experiments' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)
