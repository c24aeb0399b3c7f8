"""The papers' ways to breed. Equation numbers are those of Eskandari et al."""

from dataclasses import dataclass

import numpy as np

from hbmo.arrays import BoolArray, IntArray
from hbmo.bees import Bees
from hbmo.hive import Eggs, Hive
from hbmo.ranges import Probability


def distinct_rows(population: int, count: int, picks: int, rng: np.random.Generator) -> IntArray:
    """`picks` arrays of `count` row numbers, which differ place by place if there are enough."""
    if population < picks:
        return rng.integers(population, size=(picks, count))
    chosen = np.empty((picks, count), dtype=np.int64)
    for pick in range(picks):
        rows = rng.integers(population - pick, size=count)
        for taken in np.sort(chosen[:pick], axis=0):
            rows += rows >= taken
        chosen[pick] = rows
    return chosen


def random_spans(length: int, count: int, rng: np.random.Generator) -> BoolArray:
    """`count` rows, each marking the places from one random one to another, both included."""
    first, last = np.sort(rng.integers(length, size=(2, count, 1)), axis=0)
    places = np.arange(length)
    return (first <= places) & (places <= last)


@dataclass(frozen=True)
class AwayFromDrone:
    """One brood a sperm, on the line from the drone through the queen and beyond her (17)."""

    def breed(self, queen: Bees, sperm: Bees, hive: Hive) -> Eggs:
        beta = hive.rng.random((len(sperm), 1))
        return Eggs((queen.genes + beta * (queen.genes - sperm.genes))[None])


@dataclass(frozen=True)
class ThreeSperms:
    """One brood a sperm: the better of a varied sperm and a varied queen (18 to 25)."""

    printed_difference: bool = False
    """Step along Sp2 - Sp1, as printed, which leaves the third sperm unused."""

    def breed(self, queen: Bees, sperm: Bees, hive: Hive) -> Eggs:
        rng, count = hive.rng, len(sperm)
        first, second, third = sperm.genes[distinct_rows(count, count, 3, rng)]
        difference = second - (first if self.printed_difference else third)
        r1, r2 = rng.random((2, count, 1))
        gamma1, gamma2, gamma3 = rng.random((3, *first.shape))
        of_sperm = np.where(gamma1 <= gamma2, first + r1 * difference, first)  # (18, 21)
        of_queen = np.where(
            gamma3 <= gamma2, queen.genes + r2 * difference, queen.genes
        )  # (22, 25)
        return Eggs(np.stack((of_sperm, of_queen)))


@dataclass(frozen=True)
class UniformCrossover:
    rate: Probability = 0.5
    """The chance that a gene comes from the drone."""

    def breed(self, queen: Bees, sperm: Bees, hive: Hive) -> Eggs:
        of_drone = hive.rng.random(sperm.genes.shape) < self.rate
        return Eggs(np.where(of_drone, sperm.genes, queen.genes)[None])


@dataclass(frozen=True)
class WindowCrossover:
    """Hejrati et al.: of a random rectangle of genes and the rest, the drone gives the smaller."""

    rate: Probability = 1.0
    """The chance of a crossover. Without one, the brood is a copy of the queen."""

    def breed(self, queen: Bees, sperm: Bees, hive: Hive) -> Eggs:
        count, size = sperm.genes.shape
        rows, columns = (random_spans(length, count, hive.rng) for length in hive.space.shape)
        window = (rows[:, :, None] & columns[:, None, :]).reshape(count, size)
        is_smaller = 2 * window.sum(axis=1, keepdims=True) < size
        of_drone = (window == is_smaller) & (hive.rng.random((count, 1)) < self.rate)
        return Eggs(np.where(of_drone, sperm.genes, queen.genes)[None])
