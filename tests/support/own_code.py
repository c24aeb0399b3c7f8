"""Users' modules, written into a test's folder, and jobs made of them."""

from pathlib import Path
from textwrap import dedent

from hbmo.budget import Budget
from hbmo.epoch import new_island, run_epoch
from hbmo_experiments.config.composition import compose_tree
from hbmo_experiments.config.overrides import single_values
from hbmo_experiments.config.schema import JobConfig
from hbmo_experiments.config.typed import build
from hbmo_experiments.jobs.plan import plan_jobs
from support.contract import CATALOGUE

BOWL = """
import numpy as np

class Bowl:
    bounds = [(-5, 5)] * 3

    def __init__(self, centre=1.0):
        self.centre = centre

    def evaluate(self, X):
        return ((X - self.centre) ** 2).sum(axis=1)
"""

# A problem, an optimiser and two operators, which need a sibling, a package and a data file.
STUDY = {
    "centre.txt": "1.5,-2,0.25\n",
    "shapes.py": """
        import csv
        from functools import cache
        from pathlib import Path
        import numpy as np

        with Path(__file__).with_name("centre.txt").open() as file:
            reader = csv.reader(file)
            CENTRE = np.array(next(reader), dtype=float)

        @cache
        def floor():
            return 7.0

        def height(X):
            return floor() + ((X - CENTRE) ** 2).sum(axis=1)
    """,
    "extras/__init__.py": "",
    "extras/late.py": "SCALE = 1.0",
    "study.py": """
        from dataclasses import dataclass
        from random import gauss
        import numpy as np
        import shapes

        class Bowl:
            bounds = [(-5, 5)] * len(shapes.CENTRE)

            def evaluate(self, X):
                from extras.late import SCALE
                return SCALE * shapes.height(X)

        class Walk:
            def __init__(self, lower, upper, sigma=0.5):
                self.best, self.value, self.sigma = np.random.uniform(lower, upper), np.inf, sigma

            def ask(self):
                return [x + gauss(0, self.sigma) for x in self.best]

            def tell(self, x, value):
                if value < self.value:
                    self.best, self.value = x, value

        @dataclass(frozen=True)
        class Cheat:
            def work(self, queen, hive, name):
                hive.memory[f"{name}.turns"] = hive.memory.get(f"{name}.turns", 0) + 1
                return hive.evaluator.score(shapes.CENTRE[None])

        @dataclass(frozen=True)
        class Blend:
            share: float = 0.5

            def breed(self, queen, sperm, hive):
                return queen.genes + self.share * (sperm.genes - queen.genes)
    """,
}


def write(files, folder="."):
    for name, text in files.items():
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(dedent(text).lstrip("\n"))


def plan_of(*overrides, **values):
    tree = compose_tree(CATALOGUE, single_values(overrides) | values)
    return plan_jobs([build(JobConfig, tree)])[0]


def ledger_of(plan, evaluations=600, seed=0):
    island = new_island(seed, 0, 0, evaluations)
    budget = Budget(evaluations=evaluations)
    return run_epoch(plan.case.problem, plan.config.algorithm, budget, island)[0].ledger
