"""The search's view of an estimate: each unknown's kW, and last perhaps the source's voltage."""

from collections import defaultdict
from collections.abc import Callable
from copy import deepcopy
from functools import cached_property, partial
from statistics import fmean
from typing import Any

import numpy as np

from hbmo.arrays import FloatArray
from hbmo.problem import Evaluation
from hbmo.space import Space, Variable
from hbmo_problems.case import Solution
from hbmo_problems.estimation.model import EstimationModel
from hbmo_problems.estimation.search.arrays import KW, feeder_tables, new_memory
from hbmo_problems.estimation.search.kernel import score
from hbmo_problems.grid.fast.lanes import entry_point

_FEWEST_EVALUATIONS = 3000
_EVALUATIONS_PER_UNKNOWN = 200
_BASINS_FACTOR = 4
_MOST_BUSES_FOR_BASINS = 1000
_SHARE_NEAR_READING = 0.8
_HALF_A_TAP_PU = 0.003


class EstimationProblem:
    """The fast path. It keeps no reference to the model, which holds the true values.

    `violation` is the root of the sum of the squared excesses, in pu and kW, so its square is what
    Niknam's penalty multiplies.
    """

    def __init__(self, model: EstimationModel) -> None:
        priors = model.priors
        self.space = Space(Variable(x.name, x.low, x.high) for x in priors)
        self._means = np.array([x.mean for x in priors])
        self._sigmas = np.array([x.sigma for x in priors])
        self._reading_pu = _unregulated_reading_pu(model) if model.source_prior else None
        self._tables = feeder_tables(model)
        self._unknowns = [x.name for x in model.unknowns]
        evaluations = max(_FEWEST_EVALUATIONS, _EVALUATIONS_PER_UNKNOWN * len(priors))
        # Taps trade against the source's voltage, which makes many more basins.
        trades = model.source_prior and model.circuit.regulators
        is_cheap = len(model.feeder.buses) <= _MOST_BUSES_FOR_BASINS
        self.default_evaluations = evaluations * (_BASINS_FACTOR if trades and is_cheap else 1)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).copy().items() if name != "_score"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays may arrive read-only, for which Numba would compile the kernel again.
        vars(self).update(deepcopy(state))

    def load_kernels(self) -> None:
        self.evaluate(np.empty((0, len(self.space))))

    def decode(self, genes: FloatArray) -> Solution:
        values = genes.tolist()
        source = {"source_pu": values.pop()} if len(values) > len(self._unknowns) else {}
        return {"p_kw": dict(zip(self._unknowns, values, strict=True)), **source}

    def evaluate(self, genes: FloatArray) -> Evaluation:
        if genes.shape[1:] != (len(self.space),):
            raise ValueError(f"expected rows of {len(self.space)} genes, not shape {genes.shape}")
        rows = np.array(genes, dtype=np.float64, order="C")
        found = np.empty((len(rows), 2 + len(self._tables.checks.meters) + len(self.space)))
        self._score(rows, found)
        return Evaluation(found[:, 0].copy(), found[:, 1].copy(), residuals=found[:, 2:])

    evaluate_in_detail = evaluate

    @cached_property
    def _score(self) -> Callable[[FloatArray, FloatArray], None]:
        """Threads may share its memory, as the kernel keeps the interpreter's lock."""
        fixed, rows = (self._tables, *new_memory(self._tables)), np.empty((0, 0))
        return partial(entry_point(score, *fixed, rows, rows), *fixed)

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


class Patterns:
    """What a learner needs: likely values of the unknowns, and the meters' readings.

    Like the problem, it knows no true value, and it runs no power flow.
    """

    def __init__(self, problem: EstimationProblem) -> None:
        meters = problem._tables.checks.meters
        self._space = problem.space
        self.means, self._sigmas = problem._means, problem._sigmas
        # A meter of no weight leaves no trace in the residuals.
        self._meters = np.flatnonzero((meters["quantity"] == KW) & (meters["scale"] > 0))
        self.measured_kw, self._scale = meters["value"][self._meters], meters["scale"][self._meters]

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Each unknown from its own normal distribution, clipped to its bounds."""
        deviations = rng.standard_normal((count, len(self._space)))
        return self._space.clip(self.means + self._sigmas * deviations)

    def readings_kw(self, residuals: FloatArray) -> FloatArray:
        """What the active-power meters would read for the candidates with these residuals."""
        return self.measured_kw - residuals[:, self._meters] / self._scale


def _unregulated_reading_pu(model: EstimationModel) -> tuple[float, float] | None:
    """The mean and deviation of the readings nearest the source, with no regulator between."""
    reached = (bus for (bus, _), regulator in model.paths.zones().items() if regulator is None)
    readings = defaultdict(list)
    for meter in model.voltage_meters:
        readings[meter.bus].append(meter)
    if not (meters := next((readings[bus] for bus in reached if bus in readings), None)):
        return None
    return fmean(m.value for m in meters), fmean(m.sigma for m in meters) / len(meters) ** 0.5
