"""How the papers set their workers to work."""

from dataclasses import dataclass

from hbmo.bees import Bees
from hbmo.hive import Eggs, Hive
from hbmo.operators.mutation import Mutation


@dataclass(frozen=True)
class OneTryEach:
    """The queen and each brood are mutated once, and a better mutant replaces its original."""

    worker: Mutation

    def nurse(self, queen: Bees, eggs: Eggs, hive: Hive) -> tuple[Bees, Bees]:
        bees = queen + hive.hatch(eggs)
        bees = hive.fitter(bees, hive.evaluator.score(self.worker.mutate(bees.genes, hive)))
        return bees[: len(queen)], bees[len(queen) :]
