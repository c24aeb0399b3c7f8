from math import log
from statistics import median

import pytest

from hbmo_experiments.tuning.sampling import Wave, quiet_optuna
from hbmo_experiments.tuning.settings import TuneSettings
from hbmo_experiments.tuning.space import Categories, Interval
from hbmo_tracking.study import TrialRecord

SPACE = {
    "rate": Interval(1e-4, 1.0, log=True),
    "size": Interval(2, 60, log=False),
    "kind": Categories(("a", None, "c")),
}


def score(values):
    miss = (log(values["rate"] / 0.1) / 9) ** 2 + ((values["size"] - 50) / 58) ** 2
    return miss + 0.1 * (values["kind"] != "c")


@quiet_optuna()
def study(sampler, count=48):
    trials = []
    for first in range(0, count, 4):
        wave = Wave(SPACE, 0, trials, TuneSettings(sampler=sampler))
        asked = {number: wave.ask(number, lambda _: None) for number in range(first, first + 4)}
        trials += [TrialRecord(n, v, "complete", {6: score(v)}, [], 0, 0) for n, v in asked.items()]
    return trials


@pytest.mark.parametrize("sampler", ["tpe", "cmaes"])
def test_guided_samplers_learn_and_repeat(sampler):
    trials, blind = study(sampler), study("random")
    assert all(SPACE[key].holds(v) for trial in trials for key, v in trial.parameters.items())
    assert all(isinstance(trial.parameters["size"], int) for trial in trials)
    assert median(t.score for t in trials[-16:]) < median(t.score for t in blind[-16:]) / 2
    assert study(sampler, 12) == trials[:12]
