"""What a learner needs of an estimation: likely values of the unknowns, and meter readings."""

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.estimation.model import QUANTITIES
from hbmo_problems.estimation.problem import EstimationProblem


class Patterns:
    """Like the problem, it knows no true value, and it runs no power flow."""

    def __init__(self, problem: EstimationProblem) -> None:
        checks = problem._checks
        self._space = problem.space
        self.means, self._sigmas = problem._means, problem._sigmas
        active = np.flatnonzero(checks.meter_quantity == QUANTITIES.index("p_kw"))
        # A meter of no weight leaves no trace in the residuals.
        self._meters = active[checks.expected[active, 1] > 0]
        self.measured_kw, self._scale = checks.expected[self._meters].T

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Each unknown from its own normal distribution, clipped to its bounds."""
        deviations = rng.standard_normal((count, len(self._space)))
        return self._space.clip(self.means + self._sigmas * deviations)

    def readings_kw(self, residuals: FloatArray) -> FloatArray:
        """What the active-power meters would read for the candidates with these residuals."""
        return self.measured_kw - residuals[:, self._meters] / self._scale
