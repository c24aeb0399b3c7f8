"""The neural network whose settings Niknam (2008) gives under his table 6."""

import warnings
from dataclasses import dataclass
from typing import cast

import numpy as np

from hbmo.algorithm import State
from hbmo.arrays import FloatArray
from hbmo.budget import Budget
from hbmo.evaluator import Evaluator, Ledger
from hbmo.ranges import Count, Fraction

_IDLE_BATCH = 256


@dataclass(frozen=True)
class NeuralNetwork:
    """Learns the unknowns of a state estimation from simulated readings, then takes the real ones.

    Every evaluation of the budget but the last simulates a pattern. The last is the answer's.
    """

    hidden: Count = 4
    iterations: Count = 1000
    training_share: Fraction = 0.75
    """The paper holds the other patterns back, as a test."""
    meters_per_device: Count = 3
    """An input is the sum of so many active-power meters in a row: one device's phases."""

    def start(self, evaluator: Evaluator, rng: np.random.Generator) -> State:
        answer = self._estimate(evaluator, rng)[None]
        evaluator.score(answer)
        return {"answer": answer}

    def step(self, state: State, evaluator: Evaluator, rng: np.random.Generator) -> State:
        """A trained network has one answer, however far its run is extended."""
        evaluator.score(np.repeat(state["answer"], _IDLE_BATCH, axis=0))
        return state

    def _estimate(self, evaluator: Evaluator, rng: np.random.Generator) -> FloatArray:
        from hbmo_problems.estimation.search import EstimationProblem, Patterns

        if not isinstance(evaluator.problem, EstimationProblem):
            raise TypeError("the neural network learns from meters, so needs a state estimation")
        patterns = Patterns(evaluator.problem)
        p_kw = patterns.draw(evaluator.horizon - 1, rng)
        training = slice(int(self.training_share * len(p_kw)))
        inputs = self._by_device(patterns.readings_kw(_simulate(evaluator, p_kw)))[training]
        solved = np.isfinite(inputs).all(axis=1)
        if not solved.any():
            return patterns.means
        measured = self._by_device(patterns.measured_kw[None])
        return self._predict(inputs[solved], p_kw[training][solved], measured, rng)

    def _by_device(self, readings_kw: FloatArray) -> FloatArray:
        firsts = np.arange(0, readings_kw.shape[1], self.meters_per_device)
        return np.add.reduceat(readings_kw, firsts, axis=1)

    def _predict(
        self, inputs: FloatArray, p_kw: FloatArray, measured: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        from sklearn.compose import TransformedTargetRegressor
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.neural_network import MLPRegressor
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import StandardScaler

        network = MLPRegressor(
            hidden_layer_sizes=(self.hidden,),
            activation="tanh",
            solver="lbfgs",
            max_iter=self.iterations,
            random_state=int(rng.integers(2**32)),
        )
        model = TransformedTargetRegressor(
            make_pipeline(StandardScaler(), network), transformer=StandardScaler()
        )
        with warnings.catch_warnings():
            # To stop after so many iterations is part of the method.
            warnings.simplefilter("ignore", ConvergenceWarning)
            return model.fit(inputs, p_kw).predict(measured)[0]


def _simulate(evaluator: Evaluator, p_kw: FloatArray) -> FloatArray:
    """The patterns' residuals. They count as the run's evaluations, but none may be its answer."""
    apart = Evaluator(evaluator.problem, Budget(evaluations=len(p_kw) + 1), Ledger(len(p_kw) + 1))
    residuals = apart.probe(p_kw).residuals
    evaluator.evaluations += apart.evaluations
    return cast(FloatArray, residuals)
