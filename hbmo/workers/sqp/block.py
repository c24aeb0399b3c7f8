"""A few hundred variables of a large problem as a problem of their own, for dense algebra."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray, IntArray
from hbmo.bees import Bees, beats, order
from hbmo.evaluator import Evaluator
from hbmo.hive import Hive
from hbmo.problem import Evaluation
from hbmo.problem.smooth import Pieces, pieces_of
from hbmo.ranges import MOST_GENES
from hbmo.space import Space, Variable

_MOST_IN_A_BLOCK, _FEWEST_IN_A_BLOCK = 500, 16
_ENTRIES_OF_A_BLOCK = MOST_GENES // 4


def block_size(queen: Bees, hive: Hive, name: str) -> int:
    """All the variables, if their differences and the Jacobian are small enough to hold."""
    variables, key = len(hive.space), f"{name}.block"
    if variables <= _MOST_IN_A_BLOCK:
        return variables
    if key not in hive.memory:
        constraints = hive.evaluator.probe(queen.genes).constraints
        width = variables + (0 if constraints is None else constraints.size)
        size = np.clip(_ENTRIES_OF_A_BLOCK // width, _FEWEST_IN_A_BLOCK, _MOST_IN_A_BLOCK)
        hive.memory[key] = np.array([variables if variables * width <= MOST_GENES else size])
    return int(hive.memory[key][0])


def drawn_block(variables: int, size: int, rng: np.random.Generator) -> IntArray:
    """A run of neighbours, which mostly belong together, or else variables from all over."""
    if rng.random() < 0.5:
        return np.sort((rng.integers(variables) + np.arange(size)) % variables)
    return np.sort(rng.choice(variables, size, replace=False))


@dataclass(frozen=True)
class _BlockPieces:
    pieces: Pieces


class BlockView(Evaluator):
    """An evaluator of these columns, with all others as the queen has them."""

    def __init__(self, evaluator: Evaluator, queen: Bees, columns: IntArray) -> None:
        self._evaluator, self._queen, self._columns = evaluator, queen, columns
        self.found = queen
        """The best whole bee that was scored."""
        space, whole = evaluator.space, pieces_of(evaluator.problem)
        self.space = Space(
            Variable(space.names[at], space.lower[at], space.upper[at], space.step[at])
            for at in columns.tolist()
        )
        own = enumerate(columns.tolist())
        divided = {place: whole.variables[at] for place, at in own if at in whole.variables}
        self.problem: Any = _BlockPieces(Pieces(divided, whole.dependents))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._evaluator, name)

    def score(self, genes: FloatArray, *, repaired: bool = True) -> Bees:
        bees = self._evaluator.score(self._whole(genes), repaired=repaired)
        best = bees[order(bees)[:1]]
        self.found = best if beats(best, self.found)[0] else self.found
        return Bees(bees.genes[:, self._columns], bees.objective, bees.violation)

    def probe(self, genes: FloatArray) -> Evaluation:
        return self._evaluator.probe(self._whole(genes))

    def _whole(self, genes: FloatArray) -> FloatArray:
        whole = self._queen.genes.repeat(len(genes), axis=0)
        whole[:, self._columns] = genes
        return whole
