"""The worker that tries a problem's own moves."""

from dataclasses import dataclass

import numpy as np

from hbmo.bees import Bees, beats
from hbmo.hive import Hive
from hbmo.problem import Moving
from hbmo.ranges import BeeCount, Count

_LEAST_CHANCE = 0.1
_LEARNING_RATE = 0.2


@dataclass(frozen=True)
class OwnMoves:
    """Climbs from the queen by the problem's `moves`, favouring those that have lately paid."""

    neighbours: BeeCount = 16
    """How many are evaluated together."""
    rounds: Count = 4
    """How many such batches make a turn."""

    def work(self, queen: Bees, hive: Hive, name: str) -> Bees | None:
        problem = hive.evaluator.problem
        if not isinstance(problem, Moving) or not problem.moves:
            return None
        moves = [move for _, move in sorted(problem.moves.items())]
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
