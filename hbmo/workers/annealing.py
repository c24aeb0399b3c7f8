"""The worker that rears local optima by a problem's own annealing, for the queen to mate with."""

from dataclasses import dataclass
from math import isclose
from typing import Annotated

import numpy as np
from annotated_types import Gt, Le

from hbmo.bees import Bees, beats
from hbmo.hive import Hive
from hbmo.problem.pricing import LEAST_ALLOWANCE, neighbourhood_of
from hbmo.ranges import Count, Probability

# The share of the recent results that were feasible, and as they had been priced.
_SOUNDNESS = "annealing.soundness"
_EXACT = 1e-6
_MEMORY = 0.8
# A generation cannot pause, so its walk is bounded whatever the budget.
_LONGEST_WALK = 16


@dataclass(frozen=True)
class Annealer:
    """Simulated annealing with cheaply priced moves, for problems that have a `Neighbourhood`.

    A turn heats the queen and cools her again. The result seldom beats her as a whole, but is often
    better in places, so the worse of the two mates with the other in the next flight.
    """

    walks: Count = 64
    """Into how many turns the budget is divided, as far as the problem's size allows."""
    least_heat: Annotated[float, Gt(0), Le(1)] = 1.0
    """Each turn draws its heat between this and 1, at which the queen melts. Less gives
    local optima that are too like her to have much to offer."""
    afresh: Probability = 0.5
    """The share of the turns that start from a new bee. A melted queen still keeps her broad shape,
    such as which units run high in which hours."""

    def work(self, queen: Bees, hive: Hive, name: str) -> Bees | None:
        evaluator, neighbourhood = hive.evaluator, neighbourhood_of(hive.evaluator.problem)
        if neighbourhood is None:
            return None
        length = np.clip(evaluator.horizon / self.walks / neighbourhood.walk_cost, 1, _LONGEST_WALK)
        allowance = evaluator.allowance(length * neighbourhood.walk_cost)
        if allowance < LEAST_ALLOWANCE:
            return None
        heat = self.least_heat ** hive.rng.random() if _SOUNDNESS in hive.memory else 1.0
        start = queen
        # Elsewhere a new bee would lack what the other workers have taught the queen.
        may_restart = annealing_leads(hive) and allowance > LEAST_ALLOWANCE + 1
        if may_restart and hive.rng.random() < self.afresh:
            start, heat, allowance = hive.draw(1, guessed=hive.use_guess), 1.0, allowance - 1
        walk = neighbourhood.anneal(start.genes[0], heat, allowance, hive.rng)
        evaluator.charge(walk.candidates, walk.cost)
        found = evaluator.score(walk.genes[None])
        is_exact = isclose(found.objective[0], walk.objective, rel_tol=_EXACT)
        is_sound, wins = is_exact and found.violation[0] == 0, beats(found, queen)[0]
        soundness = hive.memory.get(_SOUNDNESS, np.array([is_sound]))
        hive.memory[_SOUNDNESS] = _MEMORY * soundness + (1 - _MEMORY) * is_sound
        hive.add_suitor(queen if wins else found)
        # What the pricing has left out makes a failure, after which the other workers get more.
        return found if wins or not is_sound else None


def annealing_leads(hive: Hive) -> bool:
    """Whether annealing sees the whole problem, so that other searches have little to add."""
    return _SOUNDNESS in hive.memory and hive.memory[_SOUNDNESS][0] > 0.5
