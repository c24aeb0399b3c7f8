"""The worker that tries a problem's own moves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hbmo.bees import Bees, beats, merit
from hbmo.hive import Hive
from hbmo.problem.moves import Move, Moving
from hbmo.ranges import BeeCount, Count
from hbmo.workers.moves.niches import Niches
from hbmo.workers.moves.splice import splice

_LEAST_CHANCE = 0.1
_LEARNING_RATE = 0.2
_PARENTS_PER_ROUND = 4


@dataclass(frozen=True)
class OwnMoves:
    """Local search by the problem's own moves.

    It climbs from the queen, or where all variables have steps, searches from many bees.
    """

    neighbours: BeeCount = 16
    """How many a move is asked for at a time."""
    rounds: Count = 4
    """How many make a turn. In each it moves the queen, or four bees of its own."""

    def work(self, queen: Bees, hive: Hive, name: str) -> Bees | None:
        problem = hive.evaluator.problem
        if not isinstance(problem, Moving) or not problem.moves:
            return None
        moves = list(problem.moves.values())
        if not hive.space.stepped.all():
            return self._climb(queen, hive, name, moves)
        # Only records pass between this search and the colony, so each can leave the other's basin.
        record = tuple(hive.memory.get(f"{name}.record", (np.inf,)))
        if hive.offers(queen).stages:
            parents = self.rounds * _PARENTS_PER_ROUND
            best = splice(queen, hive, name, moves, parents, self.neighbours)
        else:
            niches = Niches(hive, name)
            if _merit(queen) < record:
                niches.add(queen)
            best = niches.search(moves, self.rounds, _PARENTS_PER_ROUND, self.neighbours)
        hive.memory[f"{name}.record"] = np.array(min(_merit(best), record))
        return best if _merit(best) < record else None

    def _climb(self, queen: Bees, hive: Hive, name: str, moves: Sequence[Move]) -> Bees:
        """Favours the moves that have lately paid."""
        success = hive.memory.get(f"{name}.success", np.ones(len(moves))).copy()
        for _ in range(self.rounds):
            chances = success + _LEAST_CHANCE
            chosen = hive.rng.choice(len(moves), p=chances / chances.sum())
            genes = moves[chosen](queen.genes[0], self.neighbours, hive.rng)
            best = hive.sort(hive.evaluator.score(genes))[:1] if len(genes) else queen
            paid = beats(best, queen)[0]
            success[chosen] += _LEARNING_RATE * (paid - success[chosen])
            queen = best if paid else queen
        hive.memory[f"{name}.success"] = success
        return queen


def _merit(bee: Bees) -> tuple[float, ...]:
    return merit(bee.objective.item(), bee.violation.item())
