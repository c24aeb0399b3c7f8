"""`hbmo.minimize` beside SciPy's `differential_evolution`, on published problems."""

import time

import numpy as np
import pytest
from scipy.optimize import differential_evolution

import hbmo
from support.design_problems import DESIGNS
from support.tables import print_table

SOLVERS = {
    "`hbmo.minimize`": (hbmo.minimize, range(1000, 1010)),
    "SciPy": (differential_evolution, range(1000, 1003)),
}


def measured(design, solver, seeds):
    began = time.process_time()
    results = [solver(**design.call, rng=seed) for seed in seeds]
    seconds = (time.process_time() - began) / len(seeds)
    solved = sum(map(design.is_solved_by, results))
    evaluations = np.median([result.nfev for result in results])
    return solved / len(seeds), f"{solved}/{len(seeds)}, {evaluations:,.0f}, {seconds:.1f} s"


@pytest.mark.filterwarnings("ignore:delta_grad", "ignore:Singular Jacobian")
@pytest.mark.parametrize("name", DESIGNS)
def test_minimize_solves_a_design_as_often_as_scipy(name):
    design = DESIGNS[name]
    # The first call loads the kernels.
    hbmo.minimize(**design.call, maxiter=2)
    shares, cells = zip(*(measured(design, *each) for each in SOLVERS.values()), strict=True)
    print_table(["problem", *SOLVERS], [[name, *cells]])
    assert shares[0] >= min(max(shares[1:]), 0.9)
