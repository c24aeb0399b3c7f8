"""Checks of what a breeding or a worker returns, since it may be the user's."""

from typing import Any

from hbmo.bees import Bees
from hbmo.hive import Eggs
from hbmo.user_code.calling import numbers, wrong


def checked_eggs(laid: object, variables: int, breed: Any) -> Eggs:
    """A plain matrix stands for eggs with one try each."""
    if isinstance(laid, Eggs) and laid.genes.shape[2:] == (variables,):
        return laid
    genes = numbers(laid.genes if isinstance(laid, Eggs) else laid, "what breed returns", breed)
    if genes.ndim != 2 or genes.shape[1] != variables or not len(genes):
        raise wrong(
            breed,
            f"breed returned shape {genes.shape}, but must return a row for each brood, of shape "
            f"(len(sperm), {variables})",
        )
    return Eggs(genes[None])


def checked_bee(found: object, hive: Any, work: Any) -> Bees:
    """The best, if a worker returns several."""
    if not (isinstance(found, Bees) and found.objective.ndim == 1 and len(found)):
        raise wrong(
            work,
            f"work returned {'no bee' if isinstance(found, Bees) else type(found).__name__}, but "
            "must return bees from hive.evaluator.score, such as bees[:1], or None",
        )
    return found if len(found) == 1 else hive.sort(found)[:1]
