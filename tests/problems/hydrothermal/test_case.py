import io
import json
import pickle
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from hbmo_problems.case import Case
from hbmo_problems.errors import InputError
from hbmo_problems.hydrothermal.settings import PARTS
from support.commands import TESTS
from support.hydrothermal_cases import REFERENCE, builtin_case, made_model

PAPER = REFERENCE["cascade4_paper"]["paper"]
PRINTED = [
    ("cascade4", REFERENCE["cascade4"]["paper"]),
    ("cascade4_paper", PAPER),
    ("cascade4_paper", PAPER["as_printed"]),
]


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_schedule_is_feasible_at_its_cost(name):
    case, entry = builtin_case(name), REFERENCE[name]
    verdict = case.verify(case.read_solution(entry["solution"], "reference"))
    fast = case.problem.evaluate(np.reshape(entry["solution"]["discharge"], (1, -1)))
    assert verdict.violations == ()
    assert fast.violation[0] == 0
    assert [verdict.objective, fast.objective[0]] == pytest.approx([entry["objective"]] * 2, 1e-9)


def test_best_schedule_found_with_valve_points_is_feasible_and_below_the_reference():
    solution = json.loads((TESTS / "fixtures/cascade4_zones_valve_best.json").read_text())
    verdict = builtin_case("cascade4_zones_valve").verify(solution)
    assert (verdict.violations, round(verdict.objective, 2)) == ((), 922_962.36)
    assert verdict.objective < REFERENCE["cascade4_zones_valve"]["objective"]


@pytest.mark.parametrize(("name", "entry"), PRINTED)
def test_papers_schedule_gives_its_cost_and_broken_limits(name, entry):
    def values(sentences):
        parts = (re.match(r"(.*): ([\d.]+)", sentence).groups() for sentence in sentences)
        return {what: float(value) for what, value in parts}

    verdict = builtin_case(name).verify(entry["solution"])
    assert verdict.objective == pytest.approx(entry["replayed"], rel=1e-9)
    assert values(verdict.violations) == pytest.approx(values(entry["violations"]), abs=1e-3)


def test_zones_and_negative_output_are_broken_only_where_they_apply():
    solution = REFERENCE["cascade4"]["solution"]
    strict = builtin_case("cascade4_strict").verify(solution).violations
    assert sorted(text.split(":")[0] for text in strict) == [
        f"H3 output (MW), hour {hour}" for hour in (1, 2, 3, 4)
    ]
    assert (
        "H1 discharge, hour 4: 8.46417 is inside the prohibited zone 8 to 9 by 0.464 "
        "(5.8% of the limit)"
    ) in builtin_case("cascade4_zones").verify(solution).violations


@pytest.mark.parametrize(
    ("data", "faults"),
    [
        ([1], ["an object with the key discharge"]),
        ({"discharges": []}, ["Did you mean discharge", "discharge is missing"]),
        ({"discharge": [10] * 96}, ["has 96 entries. Give 4 lists"]),
        (
            {"discharge": [7, [9] * 23, [9] * 23 + ["9"], [float("nan")] + [9] * 23]},
            ["H1 is 7", "H2 has 23 entries", 'H3, hour 24, is "9"', "H4, hour 1, is NaN"],
        ),
    ],
)
def test_malformed_solution_gets_all_its_faults(data, faults):
    with pytest.raises(InputError) as caught:
        builtin_case("cascade4").read_solution(data, "mine.json")
    for found, expected in zip(caught.value.faults, faults, strict=True):
        assert found.startswith("mine.json: ")
        assert expected in found


def test_tables_balance_the_load_and_add_up_to_the_cost():
    entry = REFERENCE["cascade4"]
    plants, generation, schedule = builtin_case("cascade4").tabulate(entry["solution"])
    _, load_mw, hydro_mw, thermal_mw, cost_usd = np.array(generation.rows).T
    assert hydro_mw + thermal_mw == pytest.approx(load_mw)
    assert cost_usd.sum() == pytest.approx(entry["objective"])
    assert [row[3] for row in plants.rows] == pytest.approx([120, 70, 170, 140])
    assert sum(row[4] for row in schedule.rows) == pytest.approx(hydro_mw.sum())


def test_plot_keeps_names_as_text_and_shows_an_infeasible_schedule():
    model = made_model(0, plants=1, hours=1, zones=True)
    name = r"_$\lake$"
    case = Case(PARTS, replace(model, plants=(replace(model.plants[0], name=name),)), "")
    figure = Figure(layout="constrained")
    case.draw({"discharge": [[1e12]]}, figure)
    figure.savefig(io.BytesIO(), dpi=30)
    assert "infeasible" in figure.get_suptitle()
    assert name in [text.get_text() for text in figure.axes[-1].get_legend().get_texts()]


def test_worker_needs_neither_matplotlib_nor_the_linear_solver():
    script = (
        "import pickle, sys; pickle.load(sys.stdin.buffer).load_kernels();"
        "assert not {'matplotlib', 'scipy.optimize'} & set(sys.modules)"
    )
    case = builtin_case("cascade4_zones_valve")
    subprocess.run([sys.executable, "-c", script], input=pickle.dumps(case), check=True)
