"""Power-system problems: their data, fast evaluation and independent verification.

The names in `__all__` are the public ones. Each is imported when it is first used.
"""

from typing import TYPE_CHECKING

from hbmo.lazy import lazy_names

if TYPE_CHECKING:
    from hbmo_problems.errors import InputError
    from hbmo_problems.grid.batch_flow import BatchPowerFlow
    from hbmo_problems.grid.solved import SolvedBatch

__all__ = ["BatchPowerFlow", "InputError", "SolvedBatch"]

_HOMES = {
    "BatchPowerFlow": ".grid.batch_flow",
    "InputError": ".errors",
    "SolvedBatch": ".grid.solved",
}

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_names(globals(), _HOMES)
