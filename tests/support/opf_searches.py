"""One run on a case in this process, as `hbmo run` would record it."""

import numpy as np

from hbmo.budget import Budget
from hbmo.user_code import UserCode
from hbmo_experiments.jobs.verification import verified_result
from hbmo_problems.opf.inputs import BUILTIN_DATA
from hbmo_problems.opf.settings import CustomCase
from support.searches import config_of, finished_run


def searched(case, evaluations=None, seed=0):
    budget = Budget(evaluations=evaluations or case.default_evaluations)
    run = finished_run(case.problem, config_of("ieee30_smooth"), budget, seed)
    return verified_result(case, 0, run.ledger, run.stop_reason)


def two_fuel_cost(solved):
    first, second, rest = solved.gen_p_mw[:, 0], solved.gen_p_mw[:, 1], solved.gen_p_mw[:, 2:]
    cost = ([0.0625, 0.00834, 0.025, 0.025] * rest**2 + [1, 3.25, 3, 3] * rest).sum(axis=1)
    cost += np.polyval([0.005, 0.7, 55], first) * np.where(first <= 140, 1, 1.5)
    return cost + np.polyval([0.01, 0.3, 40], second) * np.where(second <= 55, 1, 2)


def two_fuel_case():
    """Of Biswas et al. (2018). Its best answer lies on a jump of each of two generators' costs."""
    return CustomCase(BUILTIN_DATA / "biswas30", objective=UserCode(two_fuel_cost)).load()
