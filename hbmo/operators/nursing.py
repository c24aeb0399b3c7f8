"""How the papers set their workers to work."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.bees import Bees, beats
from hbmo.hive import Eggs, Hive
from hbmo.operators.mutation import Mutation
from hbmo.ranges import BeeCount, Probability

_GAINS = "nursing.gains"


@dataclass(frozen=True)
class OneTryEach:
    """The queen and each brood are mutated once, and a better mutant replaces its original."""

    worker: Mutation

    def nurse(self, queen: Bees, eggs: Eggs, hive: Hive) -> tuple[Bees, Bees]:
        bees = queen + hive.hatch(eggs)
        bees = hive.fitter(bees, hive.evaluator.score(self.worker.mutate(bees.genes, hive)))
        return bees[: len(queen)], bees[len(queen) :]


@dataclass(frozen=True)
class BeforeHatching:
    """Niknam: each worker changes a random brood, for better or worse, before it is evaluated."""

    worker: Mutation
    tries: BeeCount

    def nurse(self, queen: Bees, eggs: Eggs, hive: Hive) -> tuple[Bees, Bees]:
        genes = eggs.genes.reshape(-1, len(hive.space)).copy()
        visits = np.bincount(hive.rng.integers(len(genes), size=self.tries), minlength=len(genes))
        for visit in range(visits.max()):
            genes[visits > visit] = self.worker.mutate(genes[visits > visit], hive)
        return queen, hive.hatch(Eggs(genes.reshape(eggs.genes.shape), eggs.on_hatching))


@dataclass(frozen=True)
class BySuccess:
    """Each try is made by a worker picked in proportion to its gains. Better mutants are kept."""

    workers: Mapping[str, Mutation | None]
    tries: BeeCount | None = None
    """On so many bees: the queens, and then random broods. None is every brood and no queen."""
    retention: Probability = 1.0
    """The share of a worker's past gains that still counts after a generation."""
    least_share: Probability = 0.3
    """The share of the tries that is spread evenly, so that no worker drops out."""
    repair_all: bool = True
    """Whether broods and mutants get the problem's repair, or leave that to a worker."""

    def __post_init__(self) -> None:
        if not any(self.workers.values()):
            raise ValueError("workers must hold one worker at least")

    def nurse(self, queen: Bees, eggs: Eggs, hive: Hive) -> tuple[Bees, Bees]:
        workers = [worker for _, worker in sorted(self.workers.items()) if worker]
        bees = queen + hive.hatch(eggs, repaired=self.repair_all)
        rows = np.arange(len(queen), len(bees))
        if self.tries is not None:
            rows = np.concatenate((np.arange(len(queen)), hive.rng.permutation(rows)))[: self.tries]
        gains = hive.memory.get(_GAINS, np.zeros(len(workers)))
        picked = hive.rng.choice(len(workers), size=len(rows), p=self.chances(gains))
        genes = bees.genes[rows]
        for place, worker in enumerate(workers):
            genes[picked == place] = worker.mutate(genes[picked == place], hive)
        mutants = hive.evaluator.score(genes, repaired=self.repair_all)
        made = _relative_gains(hive.judged(bees[rows]), hive.judged(mutants))
        hive.memory[_GAINS] = self.retention * gains + np.bincount(picked, made, len(workers))
        sources = np.arange(len(bees))
        sources[rows] = len(bees) + np.arange(len(rows))
        bees = hive.fitter(bees, (bees + mutants)[sources])
        return bees[: len(queen)], bees[len(queen) :]

    def chances(self, gains: FloatArray) -> FloatArray:
        even = np.full(len(gains), 1 / len(gains))
        earned = gains / gains.sum() if gains.any() else even
        return self.least_share * even + (1 - self.least_share) * earned


def _relative_gains(bees: Bees, mutants: Bees) -> FloatArray:
    """The share of its violation that each mutant sheds, or at equal violation of its objective."""
    same = bees.violation == mutants.violation
    before = np.where(same, bees.objective, bees.violation)
    after = np.where(same, mutants.objective, mutants.violation)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.nan_to_num(np.abs((before - after) / before), nan=1.0)
    return np.where(beats(mutants, bees), np.minimum(shares, 1.0), 0.0)
