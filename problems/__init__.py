"""Power-system problems: their data, fast evaluation and independent verification.

The names in `__all__` are the public ones. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hbmo_problems.errors import InputError
    from hbmo_problems.grid.batch_flow import BatchPowerFlow
    from hbmo_problems.grid.solved import SolvedBatch

__all__ = ["BatchPowerFlow", "InputError", "SolvedBatch"]

_HOMES = {"BatchPowerFlow": "grid.batch_flow", "InputError": "errors", "SolvedBatch": "grid.solved"}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


# Hidden from type checkers, which would else accept any name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'hbmo_problems' has no attribute {name!r}")
        return getattr(import_module(f"hbmo_problems.{_HOMES[name]}"), name)
