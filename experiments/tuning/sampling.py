"""Optuna's part: proposing a wave's parameters, pruning, and weighing the parameters.

Each wave gets a new study in memory, filled from the records of the waves before it. So a wave
depends on nothing else, and is the same after a crash or an extension.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime

import numpy as np
import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial, TrialState

from hbmo_experiments.tuning.evolution import Strategy, ranks
from hbmo_experiments.tuning.settings import TuneSettings
from hbmo_experiments.tuning.space import Categories, Interval, SearchSpace
from hbmo_problems.errors import InputError
from hbmo_tracking.study import Parameters, TrialRecord

_RANDOM_TRIALS = 8
_HOPELESS_PERCENTILE = 75.0
_LEAST_TRIALS_TO_PRUNE_BY = 3
_GUIDED_DRAWS = 3
_MOST_DRAWS = 200
_GOOD_SHARE = 0.25


@contextmanager
def quiet_optuna() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(verbosity)


class Wave:
    """The sampler and the pruning of one batch of trials."""

    def __init__(
        self,
        space: SearchSpace,
        seed: int,
        earlier: Sequence[TrialRecord],
        tune: TuneSettings = TuneSettings(),  # noqa: B008
    ) -> None:
        self._space = space
        self._seed = seed
        self._is_guided = tune.sampler != "random"
        self._tried = [trial.parameters for trial in earlier]
        self._complete = [trial for trial in earlier if trial.state == "complete"]
        self._study = optuna.create_study()
        # The sampler would ignore a parameter that one trial lacks.
        self._study.add_trials(frozen(t, space) for t in earlier if _lies_in(t.parameters, space))
        self._strategy = Strategy(space, earlier, tune.batch) if tune.sampler == "cmaes" else None

    def ask(self, number: int, check: Callable[[Parameters], object]) -> Parameters:
        """A trial's parameters, drawn again if `check` raises `InputError` or they were tried."""
        fault = None
        for draw in range(_MOST_DRAWS):
            trial = self._draw(number, draw)
            try:
                check(trial.params)
            except InputError as error:
                fault = error
            else:
                # A small space may be used up.
                if trial.params not in self._tried or draw >= _MOST_DRAWS // 10:
                    self._tried.append(trial.params)
                    return {key: trial.params[key] for key in self._space}
            self._study.tell(trial, state=TrialState.FAIL)
        raise InputError(
            f"The search space gave no usable parameters in {_MOST_DRAWS} draws. "
            f"Narrow it, and start a new study. The last were refused thus: {fault}"
        )

    def is_hopeless(self, seeds: int, score: float) -> bool:
        """Whether to prune, by the score on these seeds. Optuna would take the best rung."""
        if len(self._complete) < _LEAST_TRIALS_TO_PRUNE_BY:
            return False
        scores = [trial.scores[seeds] for trial in self._complete]
        return score > float(np.percentile(scores, _HOPELESS_PERCENTILE))

    def _draw(self, number: int, draw: int) -> optuna.Trial:
        seed = int(
            np.random.SeedSequence(self._seed, spawn_key=(number, draw)).generate_state(1)[0]
        )
        self._study.sampler = optuna.samplers.RandomSampler(seed)
        if self._strategy and draw < _MOST_DRAWS // 10:
            self._study.enqueue_trial(self._strategy.draw(seed))
        elif self._is_guided and draw < _GUIDED_DRAWS:
            self._study.sampler = optuna.samplers.TPESampler(
                seed=seed, n_startup_trials=_RANDOM_TRIALS, multivariate=True, constant_liar=True
            )
        return self._study.ask(_distributions(self._space))


def _distributions(space: SearchSpace) -> dict[str, BaseDistribution]:
    return {key: _distribution(span) for key, span in space.items()}


def frozen(trial: TrialRecord, space: SearchSpace) -> FrozenTrial:
    """A trial for Optuna, without any hand-picked value that lies outside its range."""
    within = {key: span for key, span in space.items() if span.holds(trial.parameters[key])}
    result = optuna.trial.create_trial(
        state=TrialState.COMPLETE if trial.state == "complete" else TrialState.PRUNED,
        value=trial.score,
        params={key: trial.parameters[key] for key in within},
        distributions=_distributions(within),
        intermediate_values=dict(trial.scores),
        user_attrs={"trial": trial.number}
        | {key: value for key, value in trial.parameters.items() if key not in within},
    )
    result.datetime_start = datetime.fromtimestamp(trial.started_ms / 1000)
    result.datetime_complete = datetime.fromtimestamp(trial.ended_ms / 1000)
    return result


def importances(trials: Sequence[TrialRecord], space: SearchSpace) -> dict[str, float]:
    """The parameters' importances by PED-ANOVA. Pruned trials count too, as the worst."""
    usable = [trial for trial in trials if _lies_in(trial.parameters, space)]
    if not any(places := ranks(usable)):
        return {}
    study = optuna.create_study()
    study.add_trials(
        optuna.trial.create_trial(
            value=place,
            params=trial.parameters,
            distributions=_distributions(space),
        )
        for trial, place in zip(usable, places, strict=True)
    )
    good_share = min(max(_GOOD_SHARE, 2 / len(usable)), 0.99)
    evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=good_share)
    found = optuna.importance.get_param_importances(study, evaluator=evaluator)
    return {key: float(share) for key, share in found.items()}


def _lies_in(parameters: Parameters, space: SearchSpace) -> bool:
    return all(span.holds(parameters[key]) for key, span in space.items())


def _distribution(span: Interval | Categories) -> BaseDistribution:
    if isinstance(span, Categories):
        return CategoricalDistribution(span.choices)
    if isinstance(span.low, int):
        return IntDistribution(span.low, int(span.high), log=span.log)
    return FloatDistribution(span.low, span.high, log=span.log)
