"""pygmo's algorithms on a `LightsimOpf`, from our guesses, until they reach a target."""

from contextlib import suppress
from itertools import product

import numpy as np
import pytest

pygmo = pytest.importorskip("pygmo")

UNSOLVED = 1e9
DIFFERENCE = 1e-6
DRAWS = 8


class RaceOverError(Exception):
    pass


class Race:
    """Counts one search's power flows, and ends it at the first feasible one on target."""

    def __init__(self, problem, opf, target, most_evaluations, seed):
        self.problem, self.space, self.opf = problem, problem.space, opf
        self.target, self.most_evaluations = target, most_evaluations
        self.rng = np.random.default_rng(seed)
        self.evaluations, self.answer = 0, None

    def run(self, search, **settings):
        with suppress(RaceOverError):
            while True:
                search(self, **settings)
        return self

    def solve(self, genes):
        if self.evaluations >= self.most_evaluations:
            raise RaceOverError
        self.evaluations += 1
        solved = self.opf.solve(genes)
        if solved and solved[0] <= self.target and self.opf.violation(solved[1]) == 0:
            genes = np.array(genes)
            if self.space.on_steps(genes):
                self.answer = genes
                raise RaceOverError
        return solved

    def penalised(self, genes, weight):
        solved = self.solve(self.opf.repair(genes.tolist()))
        return solved[0] * (1 + weight * self.opf.violation(solved[1])) if solved else UNSOLVED

    def seed(self):
        return int(self.rng.integers(2**31))


class _Shared:
    def __deepcopy__(self, memo):
        """pygmo copies a problem at every turn, and the count must not be lost."""
        return self


class _Penalised(_Shared):
    def __init__(self, race, weight):
        self.race, self.weight = race, weight

    def get_bounds(self):
        return self.race.space.lower, self.race.space.upper

    def fitness(self, genes):
        return [self.race.penalised(genes, self.weight)]


class _Smooth(_Shared):
    """On a unit box of the genes that may move, with one constraint for each limited quantity."""

    def __init__(self, race, genes, low, high, slack_range, gradient, margin):
        self.race, self.genes, self.free = race, genes.copy(), low < high
        self.low, self.span = low[self.free], (high - low)[self.free]
        self.start = ((genes[self.free] - self.low) / self.span).clip(0, 1)
        # A margin makes the iterates feasible sooner.
        self.middle, self.reach = race.opf.middle.copy(), race.opf.reach - margin
        if slack_range is not None:
            self.middle[0], self.reach[0] = slack_range.mean(), np.ptp(slack_range) / 2 - margin
        self.values, self.slopes = {}, {}
        self.scale = np.ones(1 + len(self.middle))
        self.scale[0] = gradient / (np.linalg.norm(self._slopes(self.start)[0]) or 1)

    def get_bounds(self):
        return np.zeros(len(self.low)), np.ones(len(self.low))

    def get_nic(self):
        return len(self.middle)

    def genes_at(self, point):
        self.genes[self.free] = self.low + point * self.span
        return self.genes

    def fitness(self, point):
        return self.scale * self._values(point)

    def gradient(self, point):
        return (self.scale[:, None] * self._slopes(point)).ravel()

    def _values(self, point):
        if (key := point.tobytes()) not in self.values:
            self.values = {key: self._evaluate(point)}
        return self.values[key]

    def _slopes(self, point):
        if (key := point.tobytes()) not in self.slopes:
            moves = np.where(point + DIFFERENCE <= 1, DIFFERENCE, -DIFFERENCE)
            here = self._values(point)
            there = np.array([self._evaluate(row) for row in point + np.diag(moves)])
            self.slopes = {key: (there - here).T / moves}
        return self.slopes[key]

    def _evaluate(self, point):
        solved = self.race.solve(self.genes_at(point).tolist())
        if not solved:
            return np.full(len(self.scale), UNSOLVED)
        return np.concatenate(([solved[0]], np.abs(solved[1] - self.middle) - self.reach))


def _evolving(algorithm, **fixed):
    def search(race, size, weight):
        population = pygmo.population(_Penalised(race, weight), seed=race.seed())
        for genes in race.problem.guess(size, race.rng):
            population.push_back(genes)
        pygmo.algorithm(algorithm(gen=10**6, seed=race.seed(), **fixed)).evolve(population)

    return search


def _slsqp(race, gradient, margin, tolerance):
    """Relaxed, then with the steps rounded and each output held on one smooth piece."""

    def solved(genes, low, high, slack_range=None):
        smooth = _Smooth(race, genes, low, high, slack_range, gradient, margin)
        problem = pygmo.problem(smooth)
        problem.c_tol = margin
        population = pygmo.population(problem)
        population.push_back(smooth.start)
        solver = pygmo.nlopt("slsqp")
        solver.xtol_rel, solver.ftol_rel, solver.maxeval = 1e-6, tolerance, 100
        return smooth.genes_at(pygmo.algorithm(solver).evolve(population).get_x()[0])

    def nearest(intervals, value):
        return intervals[np.maximum(intervals[:, 0] - value, value - intervals[:, 1]).argmin()]

    space, pieces = race.space, race.problem.pieces
    start = min(race.problem.guess(DRAWS, race.rng), key=lambda genes: race.penalised(genes, 1))
    low, high = space.lower.copy(), space.upper.copy()
    genes = np.array(race.opf.repair(solved(start, low, high).tolist()))
    rounded = race.solve(genes.tolist())
    if rounded and (space.stepped.any() or pieces.variables or pieces.dependents):
        low[space.stepped] = high[space.stepped] = genes[space.stepped]
        for at, intervals in pieces.variables.items():
            low[at], high[at] = nearest(intervals, genes[at])
        solved(genes, low, high, *(nearest(rows, rounded[1][0]) for rows in pieces.dependents))


def _grid(**choices):
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


_POPULATIONS = _grid(size=(12, 24), weight=(1, 0.1, 10))
SEARCHES = {
    "NLopt SLSQP": (
        _slsqp,
        _grid(gradient=(3, 1, 10, 30), margin=(1e-5, 1e-4, 1e-3), tolerance=(1e-4, 1e-3, 1e-6)),
    ),
    "NLopt SLSQP, untuned": (_slsqp, [{"gradient": 1, "margin": 0, "tolerance": 1e-8}]),
    "cmaes": (_evolving(pygmo.cmaes, sigma0=0.2, force_bounds=True), _POPULATIONS),
    "de": (_evolving(pygmo.de, variant=8, F=0.7), _POPULATIONS),
    "de1220": (_evolving(pygmo.de1220), _POPULATIONS),
    "sade": (_evolving(pygmo.sade, variant=8), _POPULATIONS),
    "pso": (_evolving(pygmo.pso), _POPULATIONS),
}
"""Each with the settings that it is tuned over."""
