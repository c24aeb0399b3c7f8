from unittest.mock import patch

import daqp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hbmo.workers.sqp.qp import QuadraticModel


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 8), st.integers(0, 80))
def test_the_step_meets_the_optimality_conditions_of_all_limits(seed, size, count):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(size, size))
    hessian, gradient = root @ root.T + np.eye(size), 5 * rng.normal(size=size)
    jacobian = rng.normal(size=(size, count))
    limits = -rng.normal(size=size) @ jacobian - rng.uniform(0.1, 2, count)
    wide = np.full(size, 1e3)
    step = QuadraticModel(hessian, gradient, jacobian, np.zeros(count)).solve(limits, -wide, wide)
    after = limits + step.move @ jacobian
    assert (after < 1e-8).all()
    assert (step.multipliers >= 0).all()
    assert step.multipliers @ after == pytest.approx(0, abs=1e-6)
    assert gradient + hessian @ step.move + jacobian @ step.multipliers == pytest.approx(
        0, abs=1e-6
    )


def test_a_limit_out_of_reach_is_approached_while_one_that_is_met_stays_met():
    model = QuadraticModel(np.eye(2), np.ones(2), np.array([[-1.0, 1], [-1, 0]]), np.zeros(2))
    step = model.solve(np.array([5, -0.25]), -np.ones(2), np.ones(2))
    assert step.move == pytest.approx([0.25, 1])


def test_thousands_of_limits_out_of_reach_share_a_few_slacks():
    rng = np.random.default_rng(0)
    jacobian, limits = rng.uniform(0, 1, (4, 3000)), rng.uniform(5, 9, 3000)
    model = QuadraticModel(np.eye(4), -np.ones(4), jacobian, np.zeros(3000))
    with patch.object(daqp, "solve", wraps=daqp.solve) as solve:
        step = model.solve(limits, -np.ones(4), np.ones(4))
    assert step.move == pytest.approx(-np.ones(4))
    assert max(len(call.args[0]) for call in solve.call_args_list) < 200
