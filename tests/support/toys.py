"""Small problems and colonies whose answers are plain to see."""

import numpy as np

from hbmo.bees import Bees
from hbmo.budget import Budget
from hbmo.evaluator import Evaluator, Ledger
from hbmo.hive import Hive
from hbmo.problem import Evaluation
from hbmo.space import Space, Variable


class Bowl:
    """The sum of squares, with x0 at least `floor`. Remembers every row that it is given."""

    def __init__(self, variables=4, floor=-np.inf, step=0.0):
        self.space = Space(Variable(f"x{i}", -100, 100, step) for i in range(variables))
        self.floor = floor
        self.seen = []

    def evaluate(self, genes):
        self.seen += list(genes.copy())
        return Evaluation((genes**2).sum(axis=1), np.maximum(self.floor - genes[:, 0], 0.0))


def run_to_end(run, problem, algorithm, pause=np.inf, order=list):
    while run.stop_reason is None:
        for epoch in order(list(run.epochs())):
            run.take_back(epoch.place, epoch.run(problem, algorithm, pause))
    return run


def evaluator_of(problem, **limits):
    return Evaluator(problem, Budget(**limits), Ledger(horizon=1000))


def hive_of(problem, seed=0, **settings):
    return Hive(evaluator_of(problem), np.random.default_rng(seed), memory={}, **settings)


def bees_of(objectives, genes=None, violations=None):
    objective = np.array(objectives, dtype=float)
    genes = objective[:, None] if genes is None else np.array(genes, dtype=float)
    violation = np.zeros(len(objective)) if violations is None else np.array(violations, float)
    return Bees(genes, objective, violation)
