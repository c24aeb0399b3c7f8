import math
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeResult,
    differential_evolution,
    rosen,
)
from scipy.optimize import minimize as scipy_minimize
from scipy.sparse import csr_array

import hbmo
from support.design_problems import DESIGNS

BOX = [(-2, 3)] * 2


def bowl(x, centre=1.0):
    return (x[0] - centre) ** 2 + (x[1] - centre) ** 2


class Watched:
    def __init__(self, function=bowl):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points += np.atleast_2d(x.T).tolist()
        return self.function(x)


def test_search_ends_by_itself_at_the_minimum():
    func = Watched(rosen)
    result = hbmo.minimize(func, Bounds([-2, -2], [3, 3]), rng=0)
    assert isinstance(result, OptimizeResult)
    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-6)
    assert (result.fun, result.nfev, result.maxcv) == (rosen(result.x), len(func.points), 0)
    assert (result.population[0] == result.x).all()


def test_pressure_vessel_reaches_its_best_known_value():
    design = DESIGNS["pressure vessel"]
    assert design.is_solved_by(hbmo.minimize(**design.call, rng=0, maxfev=4000))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 600), st.booleans(), st.booleans(), st.sampled_from([(0, 0), (1, 0), (1, 1)]))
def test_func_sees_only_permitted_points_and_no_more_than_maxfev(cap, vectorized, limited, whole):
    func = Watched(lambda x: bowl(x, 9))
    result = hbmo.minimize(
        func,
        [(-20.5, 3.7), (0.1, 7.9)],
        constraints=[NonlinearConstraint(lambda x: x[0] + x[1], -np.inf, 9.5)] * limited,
        integrality=whole,
        vectorized=vectorized,
        maxfev=cap,
        maxiter=30,
        rng=cap,
    )
    points = np.array(func.points)
    assert result.nfev == len(points) <= cap
    assert result.nfev == cap or "maxfev" not in result.message
    assert ((points >= [-20.5, 0.1]) & (points <= [3.7, 7.9])).all()
    assert (points[:, np.array(whole, bool)] % 1 == 0).all()


def test_same_rng_gives_the_same_digits_however_func_is_called():
    def spoiling(x):
        value = bowl(x)
        x[...] = np.nan
        return value

    def outcome(func=bowl, **options):
        limit = NonlinearConstraint(func, 0.5, np.inf)
        result = hbmo.minimize(func, BOX, constraints=limit, maxiter=3, **options)
        return result.x.tolist(), result.nfev

    first = outcome(rng=5)
    assert first == outcome(seed=5) == outcome(rng=np.random.default_rng(5)) != outcome(rng=6)
    assert first == outcome(spoiling, rng=5) == outcome(spoiling, rng=5, vectorized=True)
    assert first == outcome(rng=5, workers=lambda f, points: [f(x) for x in points])


@pytest.mark.parametrize(
    ("constraints", "x"),
    [
        (LinearConstraint([1, 1], ub=1), [0.5, 0.5]),
        (LinearConstraint(csr_array([[1.0, 1.0]]), 3, 3), [1.5, 1.5]),
        (NonlinearConstraint(lambda x: 1e4 * (x @ x), 8e4, 8e4), [2, 2]),
        (NonlinearConstraint(lambda x: 1e4 * (x @ x), 8e4, 8e4 + 1e-6), [2, 2]),
        ([Bounds([-9, 2], 9), NonlinearConstraint(lambda x: x, -np.inf, [0, 9])], [0, 2]),
    ],
)
def test_constraints_bind_where_they_should(constraints, x):
    result = hbmo.minimize(bowl, BOX, constraints=constraints, rng=1, maxiter=30)
    assert result.x == pytest.approx(x, abs=1e-4)
    assert result.maxcv == np.concatenate(result.constr).max() <= 1e-8


def test_no_feasible_point_is_no_success():
    result = hbmo.minimize(bowl, BOX, constraints=LinearConstraint([1, 1], 10), rng=0, maxiter=20)
    assert (result.success, result.maxcv) == (False, pytest.approx(4))
    assert "No feasible point" in result.message


@pytest.mark.parametrize("polish", [True, False])
def test_func_can_be_kept_from_infeasible_points(polish):
    func, limit = Watched(), LinearConstraint([1, 1], ub=1, keep_feasible=polish)
    hbmo.minimize(func, BOX, constraints=limit, polish=polish, rng=0, maxiter=20)
    assert np.sum(func.points, axis=1).max() <= 1


def test_func_need_not_be_defined_beyond_a_constraint():
    def func(x):
        return bowl(x, 2) + math.sqrt(1 - x @ x) ** 4

    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    result = hbmo.minimize(func, BOX, constraints=disc, rng=0, maxfev=2500)
    assert result.x == pytest.approx([0.5**0.5] * 2, abs=1e-2)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_values_that_are_not_finite_rank_last(bad):
    result = hbmo.minimize(lambda x: bad if x[0] < 0.5 else bowl(x), BOX, rng=0, maxiter=20)
    assert result.x == pytest.approx([1, 1], abs=1e-4)
    hopeless = hbmo.minimize(lambda x: bad, BOX, rng=0, maxiter=12)
    assert not hopeless.success
    assert "NaN or infinite" in hopeless.message


@pytest.mark.filterwarnings("error")
def test_vast_penalty_overflows_nothing():
    result = hbmo.minimize(lambda x: 1e308 if x[0] < 2 else bowl(x), BOX, rng=0, maxiter=30)
    assert result.x == pytest.approx([2, 1], abs=1e-2)


def test_starts_are_evaluated_first():
    assert hbmo.minimize(bowl, BOX, (2,), x0=[2, 2], maxfev=1).fun == 0
    func, rows = Watched(), [[0, 0], [1, 2], [9, 9]]
    hbmo.minimize(func, BOX, init=rows, x0=[1, 1], popsize=4, maxiter=0)
    assert (func.points[:3], len(func.points)) == ([[1, 1], [1, 2], [3, 3]], 8)


def test_small_grid_is_evaluated_once():
    func = Watched()
    result = hbmo.minimize(func, BOX, integrality=True, rng=0)
    assert (result.success, result.fun) == (True, 0)
    assert len(func.points) == len(set(map(tuple, func.points)))


def test_algorithm_and_space_are_taken():
    space = hbmo.Space([hbmo.Variable("tap", 0.9, 1.1, 0.0625), hbmo.Variable("q", 2, 2)])
    result = hbmo.minimize(bowl, space, algorithm=hbmo.Hbmo(size=7), rng=0, maxiter=1)
    assert len(result.population) in (7, 14, 28)
    assert result.x == pytest.approx([1.025, 2])


def test_callback_of_neither_form_is_refused():
    with pytest.raises(TypeError, match="intermediate_result"):
        hbmo.minimize(bowl, BOX, callback=lambda result: None)


def test_both_forms_of_callback_stop_the_search():
    seen = []

    def new(intermediate_result):
        seen.append(intermediate_result.fun)
        if intermediate_result.nit == 3:
            raise StopIteration

    result = hbmo.minimize(bowl, BOX, callback=new, rng=0)
    assert (result.nit, result.success, result.fun) == (3, False, seen[2])
    result = hbmo.minimize(bowl, BOX, callback=lambda xk, convergence: bowl(xk) < 9, rng=0)
    assert result.nit == 1
    assert "callback" in result.message


def test_maxiter_is_a_failure_unless_the_search_has_settled():
    short, ample = (hbmo.minimize(bowl, BOX, maxiter=count, rng=0) for count in (2, 40))
    assert (short.nit, short.success, ample.success) == (2, False, True)


BOTH = pytest.mark.parametrize("solve", [differential_evolution, hbmo.minimize])


def first_broods(solve, **options):
    """The first colony of 32, and the next 12 points, which are bred from it."""
    func, colony = Watched(rosen), np.random.default_rng(0).uniform(-1, 1, (32, 6))
    solve(func, [(-9, 9)] * 6, init=colony, maxiter=1, polish=False, rng=0, **options)
    return colony, np.array(func.points[32:44])


def matches(points, colony):
    return np.isclose(points[:, None], colony, rtol=0, atol=1e-12)


@BOTH
def test_mutation_and_recombination_shape_the_broods(solve):
    colony, broods = first_broods(solve, mutation=0, recombination=1)
    assert matches(broods, colony[[rosen(colony.T).argmin()]]).all()
    for strategy in ("rand1bin", "best2exp"):
        colony, broods = first_broods(solve, strategy=strategy, recombination=0)
        assert (matches(broods, colony).sum(axis=2).max(axis=1) == 5).all()
    colony, broods = first_broods(solve, strategy="currenttobest1bin", mutation=0)
    assert matches(broods, colony).all(axis=2).any(axis=1).all()


@BOTH
@pytest.mark.parametrize("updating", ["immediate", "deferred"])
def test_own_strategy_sees_a_better_brood_at_once_only_if_updating_is_immediate(solve, updating):
    seen = []

    def strategy(candidate, population, rng=None):
        seen.append(rosen(population.T).min())
        return np.ones(6)

    assert first_broods(solve, strategy=strategy, updating=updating)[1] == pytest.approx(1)
    assert (seen[1] < 1e-20) == (updating == "immediate")


@BOTH
def test_callable_polish_gets_the_best_point_once_and_may_better_it(solve):
    calls, func, limit = [], Watched(), LinearConstraint([1, 1], ub=9)

    def polish(func, x0, *, bounds, constraints):
        calls.append((bounds.lb.tolist(), bounds.ub.tolist(), constraints))
        assert func(x0) > 0
        x = np.array([x0[0], 1.0])
        return OptimizeResult(x=x, fun=func(x), success=True, nfev=2, jac="mine")

    options = {"integrality": [1, 0], "constraints": limit, "maxiter": 0, "rng": 0}
    result = solve(func, BOX, polish=polish, **options)
    assert calls == [([result.x[0], -2], [result.x[0], 3], limit)]
    assert (result.x[1], result.fun, result.jac) == (1, bowl(result.x), "mine")
    assert result.nfev == len(func.points)


@BOTH
@pytest.mark.parametrize(
    "fields", [{"success": False}, {"x": np.array([9.0, 9.0])}, {"fun": 1e9}], ids=str
)
def test_polish_that_fails_leaves_the_bounds_or_is_worse_is_not_taken(solve, fields):
    returned = OptimizeResult({"x": np.ones(2), "fun": 0.0, "success": True} | fields)
    result = solve(bowl, BOX, polish=lambda *_, **__: returned, maxiter=0, rng=0)
    assert 0 < result.fun == bowl(result.x)


def test_polish_gets_args_and_a_share_of_maxfev():
    polish = partial(scipy_minimize, method="SLSQP")
    for cap in (20, 200):
        result = hbmo.minimize(bowl, BOX, (2,), polish=polish, maxfev=cap, maxiter=0, rng=0)
        assert result.nfev <= cap
    assert result.x == pytest.approx([2, 2], abs=1e-6)


def test_no_seed_follows_numpys_global_one():
    def drawn(seed):
        np.random.seed(seed)  # noqa: NPY002
        runs = [hbmo.minimize(bowl, BOX, maxiter=0).x for _ in range(2)]
        return np.vstack([*runs, hbmo.AskTell(BOX).ask()]).tolist()

    assert drawn(1) == drawn(1) != drawn(2)
    assert drawn(1)[0] != drawn(1)[1]


def test_error_in_func_keeps_its_point_its_cause_and_the_best_so_far():
    func = Watched(lambda x: bowl(x) if len(func.points) < 50 else {}["key"])
    with pytest.raises(hbmo.FunctionError, match="func raised KeyError") as caught:
        hbmo.minimize(func, BOX, rng=0)
    error = caught.value
    assert isinstance(error.__cause__, KeyError)
    assert error.x.tolist() == func.points[-1]
    assert str(func.points[-1]) in str(error)
    assert error.result.fun == bowl(error.result.x)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"func": lambda x: x}, r"one number, but returned shape \(2,\)"),
        ({"func": lambda x: None}, "returned None"),
        ({"func": lambda x: "1.5"}, "of type str"),
        ({"func": lambda x: 1j}, "of type complex"),
        ({"func": np.sum, "vectorized": True}, r"shape \(32,\).*returned shape \(\)"),
        (
            {"constraints": NonlinearConstraint(np.transpose, 0, 1), "vectorized": True},
            r"constraint must return shape \(M, 32\)",
        ),
        ({"constraints": [NonlinearConstraint(abs, 0, [1] * 3)]}, r"constraints\[0\].*\(3,\)"),
        ({"constraints": NonlinearConstraint(lambda x: 1 / 0, 0, 1)}, "constraint raised Zero"),
        ({"func": lambda x: 1 / 0, "constraints": LinearConstraint([1, 1], 1, 1)}, "func raised"),
    ],
)
def test_function_that_misbehaves_is_named(options, message):
    with pytest.raises(hbmo.FunctionError, match=message):
        hbmo.minimize(**{"func": bowl, "bounds": BOX} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": [(0, 1), (3, 2)]}, r"x\[1\].*lower one first"),
        ({"bounds": [(0, None)]}, "must be finite"),
        ({"bounds": (0, 1)}, "pair for each variable"),
        ({"bounds": []}, "pair for each variable"),
        ({"bounds": [(0.2, 0.8)], "integrality": [True]}, "holds none"),
        ({"integrality": [1, 0, 1]}, "each of the 2 variables"),
        ({"x0": [0, 4]}, "outside its bounds"),
        ({"x0": [0]}, "each of the 2 variables"),
        ({"constraints": {"type": "ineq", "fun": abs}}, "must be a NonlinearConstraint"),
        ({"constraints": NonlinearConstraint(abs, 1, 0)}, "from lb to ub"),
        ({"constraints": LinearConstraint([1, 1, 1], 0)}, "3 columns"),
        ({"maxfev": 0}, "maxfev must be"),
        ({"maxiter": 2.5}, "maxiter must be"),
        ({"tol": -1}, "tol must be"),
        ({"rng": "one"}, "rng must be"),
        ({"rng": 1, "seed": 1}, "only one"),
        ({"args": 3}, r"args=\(3,\)"),
        ({"func": 3}, "must be a function"),
        ({"func": lambda x: 0, "workers": 2}, "picklable"),
        ({"strategy": "best3bin"}, "strategy must be"),
        ({"strategy": lambda *_, rng: 1}, r"shape \(2,\)"),
        ({"mutation": 2}, "mutation must be"),
        ({"recombination": 7}, "recombination must be"),
        ({"updating": "now"}, "updating must be"),
        ({"polish": "SLSQP"}, "polish must be"),
        ({"polish": lambda *_, **__: 1, "maxiter": 0}, "return an OptimizeResult"),
        ({"init": "grid"}, "init must be"),
        ({"algorithm": "de"}, "must be an Hbmo"),
        ({"max_iter": 3}, "max_iter"),
    ],
)
def test_bad_argument_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        hbmo.minimize(**{"func": bowl, "bounds": BOX} | options)


def test_script_needs_no_kernel_cache_and_imports_nothing_heavy():
    script = """
import sys, hbmo
assert "numpy" not in sys.modules
from numba.core.caching import CacheImpl
CacheImpl._locator_classes = []
from scipy.optimize import rosen
def run(**options):
    return hbmo.minimize(rosen, [(0, 2)] * 2, rng=0, maxiter=2, **options).fun
assert run() == run(workers=2)
assert not {"ray", "mlflow", "hydra", "pandapower"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
