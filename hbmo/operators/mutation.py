"""The papers' workers, which are mutations."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from hbmo.arrays import BoolArray, FloatArray
from hbmo.hive import Hive
from hbmo.operators.breeding import random_spans
from hbmo.ranges import Positive, Probability


@runtime_checkable
class Mutation(Protocol):
    """A worker of the papers, which changes broods at random."""

    def mutate(self, genes: FloatArray, hive: Hive) -> FloatArray:
        """A mutant of each row. The evaluator brings it back into the space."""


def _some_genes(genes: FloatArray, rate: float, rng: np.random.Generator) -> BoolArray:
    """Each gene with this chance, and one random gene in a row that would have none."""
    chosen = rng.random(genes.shape) < rate
    untouched = np.flatnonzero(~chosen.any(axis=1))
    chosen[untouched, rng.integers(genes.shape[1], size=len(untouched))] = True
    return chosen


@dataclass(frozen=True)
class GaussianStep:
    """A normal step in some genes."""

    sigma: Positive = 0.1
    """As a share of the gene's range."""
    rate: Probability = 0.0
    """Each gene's chance. One at least is changed."""

    def mutate(self, genes: FloatArray, hive: Hive) -> FloatArray:
        steps = self.sigma * hive.space.span * hive.rng.standard_normal(genes.shape)
        return np.where(_some_genes(genes, self.rate, hive.rng), genes + steps, genes)


@dataclass(frozen=True)
class RedrawGenes:
    """Some genes are drawn anew within their bounds."""

    rate: Probability = 0.0

    def mutate(self, genes: FloatArray, hive: Hive) -> FloatArray:
        drawn = hive.space.sample(len(genes), hive.rng)
        return np.where(_some_genes(genes, self.rate, hive.rng), drawn, genes)


@dataclass(frozen=True)
class ShrinkingStep:
    """Some genes move towards a bound, by less as the run goes on (non-uniform mutation)."""

    rate: Probability = 0.0
    shrinking: Positive = 2.0

    def mutate(self, genes: FloatArray, hive: Hive) -> FloatArray:
        rng, space = hive.rng, hive.space
        bounds = np.where(rng.random(genes.shape) < 0.5, space.lower, space.upper)
        shares = 1 - rng.random(genes.shape) ** ((1 - hive.evaluator.progress) ** self.shrinking)
        return np.where(
            _some_genes(genes, self.rate, rng), genes + shares * (bounds - genes), genes
        )


@dataclass(frozen=True)
class RedrawSpan:
    """Niknam's (17): the genes from one random place to another are drawn anew."""

    def mutate(self, genes: FloatArray, hive: Hive) -> FloatArray:
        drawn = hive.space.sample(len(genes), hive.rng)
        return np.where(random_spans(genes.shape[1], len(genes), hive.rng), drawn, genes)


@dataclass(frozen=True)
class RotateColumn:
    """One column of the table of genes is rotated across its rows, and one of those redrawn."""

    def mutate(self, genes: FloatArray, hive: Hive) -> FloatArray:
        space, (rows, columns) = hive.space, hive.space.shape
        mutants, drawn = genes.copy(), space.sample(len(genes), hive.rng)
        for mutant, fresh in zip(mutants, drawn, strict=True):
            places = np.arange(hive.rng.integers(columns), rows * columns, columns)
            lower, span = space.lower[places], space.span[places]
            # As shares of their ranges, since a column's genes may have different bounds.
            shares = (mutant[places] - lower) / np.where(span > 0, span, 1.0)
            mutant[places] = lower + span * np.roll(shares, hive.rng.integers(1, max(rows, 2)))
            redrawn = hive.rng.choice(places)
            mutant[redrawn] = fresh[redrawn]
        return mutants


@dataclass(frozen=True)
class RemoveViolations:
    """The problem's own repair, for a colony whose broods do not all get it."""

    def mutate(self, genes: FloatArray, hive: Hive) -> FloatArray:
        return hive.evaluator.admit(genes)
