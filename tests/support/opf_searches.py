"""One run on a case in this process, as `hbmo run` would record it."""

from hbmo.budget import Budget
from hbmo_experiments.jobs.verification import verified_result
from support.searches import config_of, finished_run


def searched(case, evaluations=None, seed=0):
    budget = Budget(evaluations=evaluations or case.default_evaluations)
    run = finished_run(case.problem, config_of("ieee30_smooth"), budget, seed)
    return verified_result(case, 0, run.ledger, run.stop_reason)
