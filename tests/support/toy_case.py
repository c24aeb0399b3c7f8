"""A problem that starts at once, takes its time without using a CPU, and fails on request."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hbmo.problem import Evaluation
from hbmo.space import Space, Variable
from hbmo_problems.case import Table, Verdict
from hbmo_problems.files import content_hash


@dataclass(frozen=True)
class Toy:
    seconds_per_batch: float = 0.0
    fault: str | None = None
    path: Path | None = None
    slow_while: str | None = None
    """A file, without which it does not sleep."""

    def load(self):
        return ToyCase(self)


class ToyCase:
    objective_label = "height (m)"
    agreement = 1e-9
    default_evaluations = 600
    warnings = ()
    has_verifier = True
    tradeoffs = None
    space = Space(Variable(f"x{i}", -5, 5) for i in range(6))

    def __init__(self, settings):
        self.problem, self.settings = self, settings
        self.input_hash = content_hash(settings.path) if settings.path else "built in"

    def evaluate(self, genes):
        if Path(self.settings.slow_while or ".").exists():
            time.sleep(self.settings.seconds_per_batch)
        if self.settings.fault == "raise":
            raise ZeroDivisionError("the toy broke")
        objective = (genes**2 + 1 - np.cos(3 * genes)).sum(axis=1)
        if self.settings.fault == "holes":
            objective[genes[:, 0] < 0] = np.nan
        return Evaluation(objective, np.zeros(len(genes)))

    def load_kernels(self):
        pass

    load_verifier = load_kernels

    def decode(self, genes):
        return {"x": genes.tolist()}

    def read_solution(self, data, source):
        return data

    def verify(self, solution):
        return Verdict(float(sum(x * x + 1 - np.cos(3 * x) for x in solution["x"])), ())

    def tabulate(self, solution):
        return [Table("x", "Place", ["x_m"], [[x] for x in solution["x"]])]

    def draw(self, solution, figure):
        figure.subplots().plot(solution["x"])

    def solved_files(self, solution):
        return {}
