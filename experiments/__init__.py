"""Jobs on Ray, from the command line or from a script or notebook with `run`.

The names in `__all__` are the public ones. Each is imported when it is first used.
"""

from typing import TYPE_CHECKING

from hbmo.lazy import lazy_names
from hbmo_experiments.machine import ensure_kernel_cache

if TYPE_CHECKING:
    from hbmo_experiments.api.call import JobError, run
    from hbmo_experiments.api.results import Answer, Results
    from hbmo_problems.errors import InputError

__all__ = ["Answer", "InputError", "JobError", "Results", "run"]

_HOMES = {
    "Answer": ".api.results",
    "InputError": "hbmo_problems.errors",
    "JobError": ".api.call",
    "Results": ".api.results",
    "run": ".api.call",
}

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_names(globals(), _HOMES)

ensure_kernel_cache()
