"""Honey-Bee Mating Optimisation, for any problem that evaluates a population at once.

The names in `__all__` are the public ones. Each is imported when it is first used.
"""

from typing import TYPE_CHECKING

from hbmo.lazy import lazy_names

if TYPE_CHECKING:
    from hbmo.bees import Bees
    from hbmo.colony import Hbmo
    from hbmo.hive import Hive
    from hbmo.library.ask_tell import AskTell
    from hbmo.library.calls import FunctionError
    from hbmo.library.minimize import minimize
    from hbmo.problem import Evaluation
    from hbmo.space import Space, Variable
    from hbmo.user_code import CodeError

__all__ = [
    "AskTell",
    "Bees",
    "CodeError",
    "Evaluation",
    "FunctionError",
    "Hbmo",
    "Hive",
    "Space",
    "Variable",
    "minimize",
]

_HOMES = {
    "AskTell": ".library.ask_tell",
    "Bees": ".bees",
    "CodeError": ".user_code",
    "Evaluation": ".problem",
    "FunctionError": ".library.calls",
    "Hbmo": ".colony",
    "Hive": ".hive",
    "Space": ".space",
    "Variable": ".space",
    "minimize": ".library.minimize",
}

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_names(globals(), _HOMES)
