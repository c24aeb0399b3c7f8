"""The fast path. A gene is one unknown's active power in kW, or last the source's voltage."""

from copy import deepcopy
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.problem import Evaluation
from hbmo.space import Space, Variable
from hbmo_problems.estimation.kernel_input import kernel_input
from hbmo_problems.estimation.model import EstimationModel
from hbmo_problems.estimation.relays import unregulated_reading_pu
from hbmo_problems.estimation.sweep_kernel import score

_SHARE_NEAR_READING = 0.8
_HALF_A_TAP_PU = 0.003


class EstimationProblem:
    """It keeps no reference to the model, which holds the true values.

    `violation` is the root of the sum of the squared excesses, in pu and kW, so its square is what
    Niknam's penalty multiplies.
    """

    def __init__(self, model: EstimationModel) -> None:
        priors = model.priors
        self.space = Space(Variable(x.name, x.low, x.high) for x in priors)
        self._means = np.array([x.mean for x in priors])
        self._sigmas = np.array([x.sigma for x in priors])
        self._reading_pu = unregulated_reading_pu(model) if model.source_prior else None
        self._circuit, self._checks = kernel_input(model)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays may arrive read-only, for which Numba would compile the kernel again.
        vars(self).update(deepcopy(state))

    def load_kernels(self) -> None:
        self.evaluate(np.empty((0, len(self.space))))

    def evaluate(self, genes: FloatArray) -> Evaluation:
        if genes.shape[1:] != (len(self.space),):
            raise ValueError(f"expected rows of {len(self.space)} genes, not shape {genes.shape}")
        rows = np.array(genes, dtype=np.float64, order="C")
        objective, violation, residuals = score(self._circuit, self._checks, rows)
        return Evaluation(objective, violation, residuals=residuals)

    evaluate_in_detail = evaluate

    def guess(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Draws from the priors, each pulled towards the means by a random share."""
        deviations = rng.random((count, 1)) * rng.standard_normal((count, len(self.space)))
        genes = self._means + self._sigmas * deviations
        if self._reading_pu is not None:
            # A source that starts a tap away tends to stay there, with the regulators making up.
            near = rng.random(count) < _SHARE_NEAR_READING
            mean_pu, sigma_pu = self._reading_pu
            genes[near, -1] = rng.normal(mean_pu, min(sigma_pu, _HALF_A_TAP_PU), near.sum())
        return self.space.clip(genes)
