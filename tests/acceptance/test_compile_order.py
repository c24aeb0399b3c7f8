"""A kernel's digits do not depend on which kernels the process compiled before it."""

import os
import subprocess
import sys

from support.opendss_models import village

DIGITS = """
import hashlib, pathlib, sys
import numba, numpy as np
from hbmo_problems.estimation.settings import BuiltinCase, CustomCase
if sys.argv[2] == "second":
    numba.njit(error_model="numpy", fastmath={"contract"})(lambda z, w: z * w)(1j, 1j)
for keys in (BuiltinCase("ieee34"), BuiltinCase("rural85"), CustomCase(pathlib.Path(sys.argv[1]))):
    problem = keys.load().problem
    found = problem.evaluate(problem.guess(300, np.random.default_rng(0)))
    parts = (found.objective, found.violation, found.residuals)
    print(hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest())
"""


def test_an_estimate_has_the_same_digits_after_a_kernel_that_fuses_products(tmp_path):
    master = village(tmp_path)
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", DIGITS, master, order],
            env={**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / order)},
        ).split()
        for order in ("first", "second")
    )
    assert len(first) == 3
    assert first == second
