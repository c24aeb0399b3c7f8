"""Problems written as formulas, whose optima can be worked out on paper."""

import numpy as np

from hbmo.budget import Budget
from hbmo.colony import Hbmo
from hbmo.epoch import new_island, run_epoch
from hbmo.problem import Evaluation
from hbmo.problem.smooth import Pieces, SmoothEvaluation
from hbmo.space import Space, Variable


def box(count, lower, upper):
    return [Variable(f"x{at}", lower, upper) for at in range(count)]


class Bare:
    """Offers nothing but an objective, a function of the genes' columns."""

    def __init__(self, variables, objective):
        self.space, self.objective, self.batches = Space(variables), objective, []

    def evaluate(self, genes):
        self.batches.append(genes.copy())
        return Evaluation(self.objective(*genes.T), np.zeros(len(genes)))


class Constrained:
    """Allows its constraints no tolerance at all. It has one dependent at most."""

    def __init__(self, variables, objective, constraints, pieces=None, dependent=None):
        self.space, self.pieces = Space(variables), pieces or Pieces()
        self.objective, self.constraints, self.dependent = objective, constraints, dependent

    def evaluate(self, genes):
        assert self.space.on_steps(genes).all()
        result = self.evaluate_in_detail(genes)
        return Evaluation(result.objective, result.violation)

    def evaluate_in_detail(self, genes):
        constraints = np.column_stack(self.constraints(*genes.T))
        violation = np.maximum(constraints, 0).sum(axis=1)
        divided = [(genes[:, at], rows) for at, rows in self.pieces.variables.items()]
        dependents = None
        if self.dependent:
            dependents = self.dependent(*genes.T)[:, None]
            divided.append((dependents[:, 0], self.pieces.dependents[0]))
        for values, rows in divided:
            outside = np.maximum(rows[:, :1] - values, values - rows[:, 1:]).min(axis=0)
            violation += np.maximum(outside, 0)
        return SmoothEvaluation(
            self.objective(*genes.T), violation, constraints, dependents=dependents
        )


def search(problem, evaluations, seed=0, algorithm=None):
    """The ledger of one run."""
    island = new_island(seed, 0, 0, evaluations)
    budget = Budget(evaluations=evaluations)
    return run_epoch(problem, algorithm or Hbmo(), budget, island)[0].ledger
