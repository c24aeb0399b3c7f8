import numpy as np
import pytest

from hbmo_problems.errors import InputError
from support.dispatch_cases import REFERENCE, builtin_case
from support.violations import without_percent


@pytest.mark.parametrize("name", ["sinha13", "sinha40", "gaing15", "chiang10"])
def test_a_reference_solution_replays_to_its_value(name):
    case, known = builtin_case(name), REFERENCE[name]
    solution = case.read_solution(known["solution"], name)
    verdict = case.verify(solution)
    result = case.problem.evaluate(np.array(solution["p_mw"]))
    assert verdict.feasible
    assert result.violation[0] == 0
    assert [verdict.objective, *result.objective] == pytest.approx(
        [known["objective"]] * 2, abs=5e-5
    )


@pytest.mark.parametrize(
    ("unit", "p_mw", "sentence"),
    [
        (3, 131, "unit 3 output (MW), hour 1: 131 is above 130 by 1"),
        (12, 58, "unit 12 output (MW), hour 1: 58 is inside the prohibited zone 55 to 65 by 3"),
        (2, 381, "unit 2 ramp (MW), hour 1: 81 is above 80 by 1"),
        (1, 270, "unit 1 ramp (MW), hour 1: -130 is below -120 by 10"),
    ],
)
def test_each_broken_limit_is_named(unit, p_mw, sentence):
    outputs = list(REFERENCE["gaing15"]["solution"]["p_mw"][0])
    outputs[unit - 1] = p_mw
    verdict = builtin_case("gaing15").verify({"p_mw": [outputs]})
    balance, broken = sorted(without_percent(verdict.violations))
    assert balance.startswith("balance (MW), hour 1")
    assert broken == sentence


@pytest.mark.parametrize(
    ("short_mw", "by_kernel", "by_verifier"),
    [(4e-7, True, True), (7e-7, False, True), (2e-6, False, False)],
)
def test_the_search_keeps_to_half_the_verifiers_tolerance(short_mw, by_kernel, by_verifier):
    case, genes = builtin_case("sinha13"), np.array(REFERENCE["sinha13"]["solution"]["p_mw"])
    genes[0, 1] -= short_mw
    assert (case.problem.evaluate(genes).violation[0] == 0) == by_kernel
    assert case.verify(case.decode(genes[0])).feasible == by_verifier


def test_the_cheaper_fuel_holds_where_two_meet():
    case, genes = builtin_case("chiang10"), np.array(REFERENCE["chiang10"]["solution"]["p_mw"] * 5)
    genes[:, 0] = 196 + np.array([-2e-6, -5e-7, 0, 5e-7, 2e-6])
    costs = [case.verify(case.decode(row)).objective for row in genes]
    assert abs(costs[0] - costs[-1]) > 1e-3
    assert costs[1:4] == pytest.approx([min(costs[0], costs[-1])] * 3, abs=1e-5)
    assert case.problem.evaluate(genes).objective == pytest.approx(costs, rel=1e-12)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({}, "p_mw is missing"),
        ({"p_mw": [1] * 13}, "p_mw has 13 entries. Give a list for each hour"),
        ({"p_mw": [[1] * 12]}, "hour 1 has 12 entries"),
        ({"p_mw": [[1] * 12 + ["1"]]}, "unit 13, hour 1, is"),
        ({"p_mw": [[1] * 13], "q": 1}, "unknown key"),
    ],
)
def test_a_solution_of_the_wrong_form_is_refused(data, message):
    with pytest.raises(InputError, match=f"mine.json: .*{message}"):
        builtin_case("sinha13").read_solution(data, "mine.json")
