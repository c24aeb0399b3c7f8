import json
import sys

import numpy as np
import pytest

from hbmo import CodeError, Evaluation, Variable
from hbmo.user_code import UserCode
from hbmo_experiments.cli import execute
from hbmo_experiments.jobs.verification import verified_result
from hbmo_problems.errors import InputError
from support.contract import ALGORITHMS, algorithm_of, check_contract
from support.own_code import BOWL, ledger_of, plan_of, write

MIXED = [
    Variable("length", 0, 4),
    Variable("tap", 0.9, 1.1, step=0.05),
    Variable.integer("units", 1, 6),
    Variable.categorical("kind", 3),
]


def plan_with(evaluate, space=((-5, 5),) * 3, **methods):
    members = {name: staticmethod(f) for name, f in (methods | {"evaluate": evaluate}).items()}
    own = type("Own", (), members | {"space": space})
    return plan_of("problem=python", **{"problem.target": UserCode(own)})


def result_of(plan, evaluations=600):
    return verified_result(plan.case, 0, ledger_of(plan, evaluations), "evaluations")


def squares(points):
    return (points**2).sum(axis=1)


def constrained(points):
    return squares(points), 1 - points[:, :1]


@pytest.mark.parametrize("name", ALGORITHMS)
def test_every_algorithm_keeps_its_contract(name):
    check_contract(plan_with(constrained, MIXED).case.problem, algorithm_of(name))


def test_only_the_budget_is_evaluated_and_the_answer_is_unverified():
    rows = []
    plan = plan_with(lambda points: rows.extend(points) or squares(points - 2.2), MIXED)
    assert not rows
    result = result_of(plan, 1500)
    assert (len(rows), result.verified, result.feasible) == (1500, None, True)
    assert result.solution == pytest.approx({"length": 2.2, "tap": 1.1, "units": 2, "kind": 2})
    assert type(result.solution["units"]) is int
    assert plan.case.problem.space.on_steps(np.array(rows)).all()


@pytest.mark.parametrize(
    "evaluate",
    [
        constrained,
        lambda x: Evaluation(squares(x), constraints=1 - x[:, 0]),
        lambda x: Evaluation(1 + squares(x - 1), residuals=np.column_stack((x - 1, x[:, 0] ** 0))),
    ],
)
def test_workers_use_constraints_and_residuals(evaluate):
    assert result_of(plan_with(evaluate), 200).objective == pytest.approx(1, abs=1e-6)


def test_problem_may_change_its_argument_and_reuse_its_result():
    buffer = np.empty(1000)

    def careless(points):
        buffer[: len(points)] = squares(points)
        points[:] = 9
        return buffer[: len(points)]

    assert result_of(plan_with(careless)).solution == result_of(plan_with(squares)).solution


def test_integrality_is_honoured_beside_plain_bounds():
    plan = plan_with(lambda x: squares(x - 2.4), {"n": (0.5, 5), "r": (0, 5)}, integrality=[1, 0])
    assert result_of(plan).solution == pytest.approx({"n": 2, "r": 2.4})


def test_guess_and_repair_are_used():
    plan = plan_with(squares, guess=lambda count, rng: np.full((count, 3), 2.4), repair=np.ceil)
    assert result_of(plan, 1).objective == 27


def test_infeasible_answer_without_a_verifier_is_labelled():
    result = result_of(plan_with(lambda x: (squares(x), np.full(len(x), 2))), 50)
    assert (result.verified, result.feasible) == (None, False)
    assert result.violations == ["the violation is 2"]


@pytest.mark.parametrize(
    ("verify", "verified"),
    [
        (lambda s: sum(v * v for v in s["place"]), True),
        (lambda s: (sum(v * v for v in s["place"]), [1 - s["place"][0]]), True),
        (lambda s: (sum(v * v for v in s["place"]), ["too hot"]), False),
        (lambda s: 1.001, False),
    ],
)
def test_verifier_judges_the_decoded_solution(verify, verified):
    plan = plan_with(constrained, decode=lambda x: {"place": x}, verify=verify)
    assert result_of(plan).verified is verified


@pytest.mark.parametrize(
    ("methods", "words"),
    [
        ({"evaluate": lambda x: x.sum()}, r"X of shape \(32, 3\).*objectives of shape \(\)"),
        ({"evaluate": lambda x: x.sum(axis=0)}, r"shape \(3,\). They must have shape \(32,\)"),
        ({"evaluate": lambda x: None}, "must be real numbers.*not None"),
        ({"evaluate": lambda x: 1j * squares(x)}, "must be real numbers"),
        ({"evaluate": lambda x: (squares(x), x.T)}, r"constraints of shape \(3, 32\)"),
        ({"evaluate": lambda x: (squares(x), x[:, 0] >= 1)}, "true and false"),
        ({"evaluate": lambda x: Evaluation(squares(x), constraints=x >= 1)}, "true and false"),
        ({"verify": lambda solution: (1, [True, False])}, "true and false"),
        ({"evaluate": lambda x: (x, x, x)}, "returned 3 things"),
        ({"evaluate": lambda x: (squares(x), x[:, : 1 + (len(x) > 1)])}, "the same parts"),
        ({"evaluate": lambda x: x[99]}, "evaluate raised IndexError"),
        ({"evaluate": lambda x: sys.exit(0)}, "evaluate raised SystemExit"),
        ({"repair": lambda x: x[0]}, r"repair returned shape \(3,\)"),
        ({"guess": lambda count, rng: np.full((count, 3), np.nan)}, "NaN"),
        ({"decode": lambda x: {"f": print}}, "plain values"),
        ({"verify": lambda solution: True}, "must return the objective"),
    ],
)
def test_wrong_return_names_the_line(methods, words):
    with pytest.raises(CodeError, match=rf"test_problem.py, line \d+: .*{words}"):
        result_of(plan_with(**{"evaluate": squares} | methods))


def test_args_reach_the_class_and_a_misspelt_one_is_refused():
    write({"bowl.py": BOWL + "made = Bowl()"})
    keys = ("problem=python", "problem.target=bowl:Bowl")
    assert ledger_of(plan_of(*keys, "problem.args.centre=3")).genes == pytest.approx([3] * 3)
    with pytest.raises(InputError, match=r"problem\.args\.center. Did you mean centre"):
        plan_of(*keys, "problem.args.center=3")
    with pytest.raises(InputError, match="made already"):
        plan_of("problem=python", "problem.target=bowl:made", "problem.args.centre=3")
    with pytest.raises(InputError, match="add problem=python"):
        plan_of("problem.target=bowl:Bowl")


def test_file_that_a_factory_reads_is_part_of_the_input():
    factory = "def make(path): return Bowl(float(open(path).read()))"
    hashes = set()
    for centre in ("1", "1", "2"):
        write({"bowl.py": BOWL + factory, "c.txt": centre})
        plan = plan_of("problem=python", "problem.target=bowl:make", "problem.args.path=c.txt")
        hashes.add(plan.case.input_hash)
    assert len(hashes) == 2


@pytest.mark.parametrize(
    ("solution", "status", "objective"),
    [({"x0": 1, "x1": 1, "x2": 3}, 0, 4), ([1, 1, 3], 0, 4), ([1, 1, 9], 3, None), ({}, 2, None)],
)
def test_evaluate_command_needs_no_verifier(solution, status, objective, capsys):
    write({"bowl.py": BOWL + "print('hello')", "s.json": json.dumps(solution)})
    keys = ["problem=python", "problem.target=bowl:Bowl", "solution=s.json"]
    assert execute(["evaluate", *keys]) == status
    assert json.loads(capsys.readouterr().out or "{}").get("objective") == objective


@pytest.mark.parametrize("is_limit", [False, True])
@pytest.mark.parametrize(("error", "verified"), [(1e-9, True), (1e-3, False)])
def test_rounding_at_an_edge_is_no_disagreement_but_a_misread_is(is_limit, error, verified):
    seen = []

    def evaluate(points):
        seen.extend(points.tolist())
        cost, over = 10 + squares(points - 1), points[:, :1] - 0.3
        return (cost, over) if is_limit else cost + 5 * (over[:, 0] > 0)

    def verify(solution):
        cost, over = 10 + sum((x - 1) ** 2 for x in solution.values()), solution["x0"] + error - 0.3
        return (cost, [over]) if is_limit else cost + 5 * (over > 0)

    result = result_of(plan_with(evaluate, [(-5, 5)] * 2, verify=verify), 3000)
    assert (result.verified, "disputed_best" in result.details) == (verified, verified)
    assert result.objective == pytest.approx(10.49, rel=1e-6)
    assert list(result.solution.values()) in seen
    assert len(seen) == result.evaluations == 3000
