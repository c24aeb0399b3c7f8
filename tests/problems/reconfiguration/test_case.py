import json
import pickle
from dataclasses import replace

import pytest
from matplotlib.figure import Figure

from hbmo_problems.errors import InputError
from hbmo_problems.reconfiguration.inputs.checks import layout_faults
from hbmo_problems.reconfiguration.model import OBJECTIVES
from support.made_feeders import REFERENCE, builtin_case, case_of, searched
from support.violations import without_percent


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_and_paper_values_are_reproduced(name):
    case, reference = builtin_case(name), REFERENCE[name]
    verdict = case.verify(case.read_solution(reference["solution"], "reference"))
    assert verdict.feasible
    # The references have six decimals.
    assert verdict.objective == pytest.approx(reference["objective"], rel=1e-6, abs=5e-7)
    before = json.loads(json.dumps(verdict.details, allow_nan=False))["before"]
    initial = 1 - before["satisfaction"] if case.model.is_fuzzy else before["loss_kw"]
    assert initial == pytest.approx(reference["initial"])
    if paper := reference["paper"]:
        verdict = case.verify(paper["solution"])
        assert verdict.objective == pytest.approx(paper["replayed"])
        assert without_percent(verdict.violations) == set(paper["violations"])


@pytest.mark.parametrize("name", ["baran33_fuzzy", "das70_fuzzy"])
def test_the_four_objectives_are_reproduced_along_the_pareto_front(name):
    for point in REFERENCE[name]["pareto"][1::6]:
        after = builtin_case(name).verifier.replay({"open": point["open"]}).values
        assert [after[key] for key in OBJECTIVES] == pytest.approx(
            [point[key] for key in OBJECTIVES]
        )


@pytest.mark.parametrize("name", ["baran33", "baran33_fuzzy"])
def test_the_default_search_finds_the_optimum(name):
    case = pickle.loads(pickle.dumps(builtin_case(name)))
    assert case.decode(searched(case).genes) == REFERENCE[name]["solution"]


@pytest.mark.parametrize(
    ("name", "opened", "words"),
    [
        ("baran33", [34, 35, 36, 37], ["branches 2, 3, 4, 5, 6, 7, 18, 19, 20, 33 form a loop"]),
        ("baran33", [17, 33, 34, 35, 36, 37], ["from a source to bus 18"]),
        ("baran33", [17, 34, 35, 36, 37], ["from a source to bus 18", "form a loop"]),
        ("baran33", [2, 3, 9, 21, 28], ["does not converge"]),
        ("das70", [70, 71, 72, 73, 74, 75, 76], ["join two sources"]),
    ],
)
def test_a_network_with_no_objective_is_explained_tabulated_and_drawn(name, opened, words):
    case, solution = builtin_case(name), {"open": opened}
    verdict = case.verify(solution)
    assert verdict.objective is None
    assert all(word in text for word, text in zip(words, verdict.violations, strict=True))
    assert case.tabulate(solution)[0].rows[0][2] is None
    case.draw(solution, figure := Figure(layout="constrained"))
    assert "infeasible" in figure.get_suptitle()


def test_tables_and_plot_give_before_and_after():
    case, solution = builtin_case("baran33_fuzzy"), REFERENCE["baran33_fuzzy"]["solution"]
    tables = {table.name: table for table in case.tabulate(solution)}
    assert all(len(row) == len(table.columns) for table in tables.values() for row in table.rows)
    assert tables["objectives"].rows[0][1:3] == pytest.approx([202.677126, 156.529338])
    steps = [row[:5] for row in tables["switching"].rows]
    assert steps == [[1, "close", 35, 12, 22], [2, "open", 7, 7, 8]]
    assert sum(row[-1] for row in tables["branches"].rows) == pytest.approx(156.529338)
    case.draw(solution, figure := Figure(layout="constrained"))
    lowest = [line.get_ydata().min() for line in figure.axes[1].lines]
    assert lowest == pytest.approx([1 - 0.086909521, 1 - 0.066424885])


def test_a_branch_that_may_not_switch_is_named():
    model = builtin_case("baran33").model
    case = case_of(replace(model, switchable=model.network.branches.ids != 7))
    assert case.verify(REFERENCE["baran33"]["solution"]).violations == ("branch 7 may not switch",)


def test_a_loop_that_cannot_be_opened_is_refused():
    model = builtin_case("baran33").model
    ids = model.network.branches.ids
    branches = replace(model.network.branches, in_service=ids <= 33)
    stuck = replace(model, network=replace(model.network, branches=branches), switchable=ids > 33)
    (fault,) = layout_faults(stuck)
    assert "branch 33 closes a loop" in fault


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ([7, 9], ["is an object"]),
        ({"opened": [7]}, ["Did you mean open?", "open is missing"]),
        ({"open": "7"}, ["Give a list"]),
        ({"open": ["7", True, 7.5, 38, 9, 9.0]}, ['"7"', "true", "7.5", "38", "9 2 times"]),
        ({"open": [float("nan"), [1]]}, ["NaN", "a list"]),
    ],
)
def test_all_faults_of_a_malformed_solution_are_reported(data, words):
    with pytest.raises(InputError) as error:
        builtin_case("baran33").read_solution(data, "mine.json")
    for word, fault in zip(words, error.value.faults, strict=True):
        assert fault.startswith("mine.json: ")
        assert word in fault
