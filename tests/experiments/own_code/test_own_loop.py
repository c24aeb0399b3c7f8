"""Optimisers of the form `solve(function, bounds)`."""

from textwrap import dedent, indent

import pytest

from hbmo import CodeError
from hbmo_experiments.tuning.space import tunable_values
from hbmo_problems.errors import InputError
from support.contract import case_of, check_contract
from support.own_code import BOWL, ledger_of, plan_of, write

HEAD = "import copy, pickle, random\nimport numpy as np\nRNG = np.random.default_rng()\n"
LIMITED = BOWL.replace(
    "axis=1)", "axis=1), X[:, 0].clip(0, 1)\n\n    repair = staticmethod(np.round)"
)


def plan_from(text, problem=BOWL):
    write({"bowl.py": problem, "mine.py": text})
    keys = ("problem=python", "problem.target=bowl:Bowl", "algorithm=python")
    return plan_of(*keys, "algorithm.target=mine:solve")


def plan_with(body, parameters="function", problem=BOWL):
    return plan_from(f"{HEAD}def solve({parameters}):\n{indent(dedent(body), '    ')}", problem)


def test_scipys_annealing_keeps_the_contract_even_with_a_fixed_variable():
    body = "from scipy.optimize import dual_annealing\ndual_annealing(function, bounds, rng=seed)"
    fixed = BOWL.replace("[(-5, 5)] * 3", "[(-5, 5), (-5, 5), (3, 3)]")
    plan = plan_with(body, "function, bounds, seed", fixed)
    assert ledger_of(plan, 200).objective == pytest.approx(4)
    check_contract(case_of("opf/case30").problem, plan.config.algorithm)


@pytest.mark.parametrize(
    "body",
    [
        "function([0, 0, 0])",
        "while True: function(np.zeros((7, 3)))",
        "while True:\n try: function([0, 0, 0])\n except Exception: pass",
        "for _ in range(99):\n try: function([0, 0, 0])\n except BaseException: pass",
        "try:\n while True: function([0, 0, 0])\nexcept BaseException: raise OSError",
        "while True: copy.deepcopy(function)([np.nan, 0, 0])",
    ],
)
def test_it_stops_exactly_at_the_cap_whatever_the_loop_does(body):
    assert ledger_of(plan_with(body), 23).evaluations == 23


@pytest.mark.parametrize(
    "draw", ["np.random.rand(3)", "[random.random()] * 3", "RNG.random(3)", "[seed / 2**31] * 3"]
)
def test_its_random_numbers_follow_the_seed(draw):
    def best(seed):
        return ledger_of(plan_with(f"function({draw})", "function, seed"), 5, seed).objective

    assert best(0) == best(0) != best(1)


@pytest.mark.parametrize(
    "claim",
    [
        "function([-99, 1, 1.2]) == 36 and type(function([0, 1, 1])) is float",
        "function([0.9, 1, 1]) == 1e60",
        "function([[0, 1, 1], [-1, 1, 1]]).tolist() == [1, 4]",
        "function([[0], [1], [1]]) == 1",
        "function([2, 1, 1], with_violation=True) == (1, 1)",
        "function([np.nan, 1, 1]) > 1e100",
    ],
)
def test_function_clips_repairs_and_ranks_the_feasible_first(claim):
    assert ledger_of(plan_with(f"assert {claim}", problem=LIMITED), 6).evaluations == 6


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("def solve(func, bounds): pass", r"needs its parameter func.*solve\(function, bounds"),
        ("def solve(function, lb, ub): pass", "needs its parameter lb.*lower, upper"),
        ("def solve(function, /): pass", "only by position"),
        ("def solve(bounds): return 3", r"no method ask.*solve\(function, bounds"),
        ("def solve(function): return 3", "without calling function"),
        ("def solve(function): yield", "no yield"),
        ("async def solve(function): pass", "no async"),
        ("def solve(function): function([1, 2])", r"given shape \(2,\)"),
        ("def solve(function): function('x')", "must be real numbers"),
        ("def solve(function): __import__('pickle').dumps(function)", "another process"),
        ("class solve:\n def __init__(self, function): pass", r"solve\(function, bounds"),
    ],
)
def test_wrong_form_is_refused_before_the_search(text, words):
    with pytest.raises(InputError, match=f"mine.py, line .: .*{words}"):
        plan_from(text)


def test_a_fault_names_its_line_and_the_problems_is_not_swallowed():
    with pytest.raises(CodeError, match=r"mine.py, line 5: mine:solve raised ZeroDivisionError"):
        ledger_of(plan_with("1 / 0"))
    body = "while True:\n try: function([4, 4, 4])\n except Exception: pass"
    faulty = BOWL.replace("return", "assert (X != 4).any()\n        return")
    with pytest.raises(CodeError, match=r"bowl.py, line 10: evaluate raised AssertionError"):
        ledger_of(plan_with(body, problem=faulty))


def test_its_defaults_can_be_tuned():
    plan = plan_with("function([size] * 3)", "function=None, seed=0, size=2")
    tunable = tunable_values(plan.config)
    assert {k: v for k, v in tunable.items() if ".args" in k} == {"algorithm.args.size": 2}
