import numpy as np
import pytest

from hbmo import CodeError
from hbmo_experiments.tuning.space import checked_space, tunable_values, with_parameters
from hbmo_problems.errors import InputError
from support.contract import case_of, check_contract
from support.own_code import BOWL, STUDY, ledger_of, plan_of, write

ON_BOWL = ("problem=python", "problem.target=bowl:Bowl")
TEMPLATE = """
import random
import numpy as np
from numpy.random import rand

TOLD = []

class Mine:
    def __init__(self, dimension=3):
        self.rng = np.random.default_rng()

    def ask(self):
        return {ask}

    def tell(self, {parameters}):
        {tell}

made = Mine()
"""


def plan_with(ask="rand(4, 3)", parameters="x, y", tell="pass", name="Mine", problem=BOWL):
    mine = TEMPLATE.format(ask=ask, parameters=parameters, tell=tell)
    write({"bowl.py": problem, "mine.py": mine})
    return plan_of(*ON_BOWL, "algorithm=python", f"algorithm.target=mine:{name}")


def test_it_keeps_the_contract_of_every_algorithm():
    write(STUDY)
    plan = plan_of(
        "problem=python",
        "problem.target=study:Bowl",
        "algorithm=python",
        "algorithm.target=study:Walk",
    )
    check_contract(case_of("opf/case30").problem, plan.config.algorithm)


@pytest.mark.parametrize("name", ["Mine", "made"])
@pytest.mark.parametrize("ask", ["rand(3)", "[random.random()] * 3", "self.rng.random((4, 3))"])
def test_naive_random_numbers_follow_the_seed(ask, name):
    plan = plan_with(ask, name=name)
    first, other, again = (ledger_of(plan, 50, seed).objective for seed in (0, 1, 0))
    assert first == again != other


def test_each_run_starts_from_untouched_globals():
    plan = plan_with("[1 / (1 + len(TOLD))] * 3", tell="TOLD.append(y)", name="made")
    assert ledger_of(plan, 5).objective == ledger_of(plan, 5).objective == 0


LIMITED = BOWL.replace(
    "axis=1)", "axis=1), X[:, 0].clip(0, 1)\n\n    repair = staticmethod(np.round)"
)


@pytest.mark.parametrize(
    ("ask", "parameters", "claim"),
    [
        ("[[0.9, 1, 1], [-99, 1, 1]]", "x, y", "x[:, 0].tolist() == [1, -5] and y[0] > y[1] == 36"),
        ("[[0.9, 1, 1], [-99, 1, 1]]", "x, y, cv", "list(y) == [0, 36] and list(cv) == [1, 0]"),
        ("[2, 1, 1]", "x, y, *, violations", "x.shape == (3,) and (y, violations) == (1, 1)"),
        ("[0, 1, 1]", "x, y, copy=None", "type(y) is float and copy is None"),
        ("[0, 1, 1]", "y", "y == 1"),
        ("[0, 1, 1]", "fitness, solutions", "fitness == 1 and solutions.shape == (3,)"),
        ("[2, 1, 1]", "values, violations", "(values, violations) == (1, 1)"),
    ],
)
def test_tell_gets_what_its_signature_asks_for(ask, parameters, claim):
    plan = plan_with(ask, parameters, f"assert {claim}", problem=LIMITED)
    assert ledger_of(plan, 5).evaluations == 5


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ask": "[]"}, "line 11: ask returned no point"),
        ({"ask": "None"}, "line 11: ask returned no point"),
        ({"ask": "rand(3, 4)"}, r"line 11: ask returned shape \(3, 4\)"),
        ({"ask": "[[1, 2, 3], [1]]"}, "line 11: .*rows of one length"),
        ({"ask": "[np.nan] * 3"}, "line 11: .*NaN"),
        ({"tell": "1 / 0"}, "line 15: tell raised ZeroDivisionError"),
    ],
)
def test_fault_names_the_line(changes, words):
    with pytest.raises(CodeError, match=f"mine.py, {words}"):
        ledger_of(plan_with(**changes))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("class Mine:\n def ask(self): pass", "line 1: .*no method tell"),
        ("def Mine(n): pass", "line 1: .*needs its parameter n.*dimension"),
        ("Mine = 3", "no method ask"),
        ("class Mine:\n def ask(s, n): 0\n def tell(s, x, y): 0", "line 2: ask is called as ask"),
        ("class Mine:\n def ask(s): 0\n def tell(s, a, b, c, d): 0", r"line 3: .*tell\(points, v"),
        ("class Mine:\n def ask(s): 0\n def tell(s, solutions): 0", "line 3: .*for the values"),
    ],
)
def test_wrong_form_is_refused_before_the_search(text, words):
    write({"bowl.py": BOWL, "mine.py": text})
    with pytest.raises(InputError, match=words):
        plan_of(*ON_BOWL, "algorithm=python", "algorithm.target=mine:Mine")


def test_optimiser_that_stops_is_made_anew():
    plan = plan_with("[2 - len(TOLD), 1, 1]", tell="TOLD.append(y)\n    stop = lambda self: True")
    assert (ledger_of(plan, 9).objective, ledger_of(plan, 9).evaluations) == (1, 9)


def test_pycma_plugs_in_and_repeats():
    factory = """
        import cma

        def make(guess, seed):
            return cma.CMAEvolutionStrategy(guess(1)[0], 2, {"seed": seed, "verbose": -9})
    """
    write({"bowl.py": BOWL, "mine.py": factory})
    plan = plan_of(*ON_BOWL, "algorithm=python", "algorithm.target=mine:make")
    ledger = ledger_of(plan, 1500)
    assert ledger.objective < 1e-10
    assert np.array_equal(ledger.genes, ledger_of(plan, 1500).genes)


def test_parameter_with_a_default_can_be_tuned():
    write(STUDY | {"bowl.py": BOWL})
    config = plan_of(*ON_BOWL, "algorithm=python", "algorithm.target=study:Walk").config
    key = "algorithm.args.sigma"
    assert checked_space({key: {"low": 0, "high": 2}}, config)[key].holds(0.3)
    assert tunable_values(config)[key] == 0.5
    assert with_parameters(config, {key: 0.3}).algorithm.args == {"sigma": 0.3}


@pytest.mark.parametrize(
    ("key", "method", "words"),
    [
        ("breeding", "breed(self, queen, sperm, hive): return queen.genes[0]", "breed returned"),
        ("nursing.workers.mine", "work(self, queen, hive, name): return 3", "work returned int"),
    ],
)
def test_operator_that_returns_the_wrong_thing_is_named(key, method, words):
    text = f"from dataclasses import dataclass\n@dataclass\nclass Mine:\n def {method}"
    write({"bowl.py": BOWL, "mine.py": text})
    with pytest.raises(CodeError, match=f"mine.py, line 4: {words}"):
        ledger_of(plan_of(*ON_BOWL, f"algorithm.{key}._target_=mine.Mine"))
