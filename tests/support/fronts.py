"""Problems with several objectives as users write them, and searches for a front without Ray."""

import json
from functools import cache

import numpy as np

from hbmo.budget import Budget
from support.searches import composed, finished_run, loaded


class Zdt:
    """Zitzler, Deb and Thiele (2000): convex, concave, and in five pieces."""

    tradeoffs = ("f1", "f2")
    reference_point = (1.1, 1.1)

    def __init__(self, number=1, variables=30):
        self.number, self.bounds = number, [(0, 1)] * variables

    def evaluate(self, genes):
        f1, g = genes[:, 0], 1 + 9 * genes[:, 1:].mean(axis=1)
        h = 1 - ((f1 / g) ** 2 if self.number == 2 else np.sqrt(f1 / g))
        if self.number == 3:
            h -= f1 / g * np.sin(10 * np.pi * f1)
        return np.column_stack((f1, g * h))


class Dtlz2:
    """Deb, Thiele, Laumanns and Zitzler (2002). Its front is an eighth of the unit sphere."""

    tradeoffs = ("f1", "f2", "f3")
    reference_point = (1.1, 1.1, 1.1)

    def __init__(self, variables=12):
        self.bounds = [(0, 1)] * variables

    def evaluate(self, genes):
        radius = 1 + ((genes[:, 2:] - 0.5) ** 2).sum(axis=1, keepdims=True)
        up, around = genes[:, :2].T * np.pi / 2
        ways = np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)
        return radius * np.column_stack(ways)


def own(name, **args):
    keys = (f"problem.args.{key}={value}" for key, value in args.items())
    return ("problem=python", f"problem.target=support.fronts:{name}", *keys)


@cache
def case_of(*overrides):
    return loaded.__wrapped__(composed(*overrides).problem)


def searched(problem, evaluations, seed=0, *overrides):
    """The finished run, whose ledger has the thinned front and its negative hypervolume."""
    config = composed(*problem, *overrides)
    return finished_run(case_of(*problem).problem, config, Budget(evaluations), seed)


class Checked(Zdt):
    """With a limit that cuts the front, and a verifier that may be told to misread."""

    def __init__(self, misread=0.0, floor=0.25):
        super().__init__(variables=3)
        self.misread, self.floor = misread, floor

    def evaluate(self, genes):
        return super().evaluate(genes), self.floor - genes[:, :1]

    def verify(self, solution):
        x0, *rest = solution.values()
        g = 1 + 9 * sum(rest) / len(rest)
        f2 = g - (x0 * g) ** 0.5 + self.misread * (x0 > 0.8)
        return [x0, f2], [self.floor - x0]


def points_of(folder):
    return json.loads((folder / "tradeoffs.json").read_text(encoding="utf-8"))


def values_of(points):
    return np.array([list(point["objectives"].values()) for point in points])


BISWAS = ("problem=opf/biswas30", "problem.tradeoffs=[cost,emissions]")
FEEDER = (
    "problem=reconfiguration/baran33",
    "problem.tradeoffs=[loss_kw,voltage_deviation_pu,switch_operations,load_balance_a]",
)


def line_mvar(solved):
    return (solved.q_from_mvar + solved.q_to_mvar).sum(axis=1)
