"""Verified searches on the field's hard cases, on all cores and without Ray."""

import csv
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from multiprocessing import get_context

import numpy as np

from hbmo.budget import Budget
from hbmo_experiments.jobs.verification import verified_result
from support.reference_data import reference_path
from support.searches import composed, finished_run, loaded


@dataclass(frozen=True)
class Attempt:
    keys: tuple[str, ...]
    seed: int
    evaluations: int | None = None
    """None is the case's default."""


def keys_of(name):
    if name == "district4150":
        folder = reference_path("cases/reconfiguration/district4150")
        return "problem=reconfiguration/custom", f"problem.path={folder}"
    return (f"problem={name}",)


def attempt(asked):
    """The verified result, and the search's CPU seconds."""
    config = composed(*asked.keys)
    case = loaded(config.problem)
    budget, began = Budget(asked.evaluations or case.default_evaluations), time.process_time()
    run = finished_run(case.problem, config, budget, asked.seed)
    seconds = time.process_time() - began
    result = verified_result(case, 0, run.ledger, run.stop_reason)
    assert (result.verified, result.feasible) == (True, True), asked
    return result, seconds


def one_long_run(keys, seed, evaluations):
    problem, rng = loaded(composed(*keys).problem).problem, np.random.default_rng(seed)
    walk = problem.neighbourhood.anneal(problem.guess(1, rng)[0], 1.0, evaluations - 1, rng)
    return problem.evaluate(walk.genes[None]).objective[0]


def run_epoch_of(keys, epoch):
    config = composed(*keys)
    return epoch.run(loaded(config.problem).problem, config.algorithm)


def searched(keys, seed, evaluations):
    """The objective alone, since verifying a large feeder takes longer than its search."""
    config = composed(*keys)
    ledger = finished_run(loaded(config.problem).problem, config, Budget(evaluations), seed).ledger
    assert ledger.violation == 0
    return ledger.objective


@cache
def pool():
    return ProcessPoolExecutor(mp_context=get_context("spawn"))


def attempts(keys, seeds, evaluations=None):
    """The results, and their seconds."""
    asked = [Attempt(tuple(keys), seed, evaluations) for seed in seeds]
    return zip(*pool().map(attempt, asked), strict=True)


def forty_units_on_two_buses(folder):
    """Tables for `opf/custom`: `sinha40` at one bus, and its load behind a line with no loss."""
    text = (files("hbmo_problems") / "dispatch/data/sinha40/units.csv").read_text()
    costs = ("a_usd_per_mw2h", "b_usd_per_mwh", "c_usd_per_h")
    columns = ("pmin_mw", "pmax_mw", *costs, "valve_d_usd_per_h", "valve_e_rad_per_mw")
    units = [
        ",".join([unit["unit"], "1,-1000,1000", *(unit[name] for name in columns)])
        for unit in csv.DictReader(text.splitlines())
    ]
    tables = {
        "generators": [",".join(["generator,bus,qmin_mvar,qmax_mvar", *columns]), *units],
        "buses": [
            "bus,kind,load_mw,load_mvar,vmin_pu,vmax_pu",
            "1,slack,0,0,0.95,1.05",
            "2,load,10500,0,0.9,1.1",
        ],
        "branches": ["branch,from_bus,to_bus,r_pu,x_pu,b_total_pu,rating_mva", "1,1,2,0,1e-4,0,"],
    }
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines))
    return "problem=opf/custom", f"problem.path={folder}"
