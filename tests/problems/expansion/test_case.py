import io
import pickle
import re

import numpy as np
import pytest
from matplotlib.figure import Figure

from hbmo_problems.errors import InputError
from support.expansion_cases import PARK, REFERENCE, builtin_case, made_case, table

PAPERS = [
    (name, entry)
    for name in ("park6", "park6_paper")
    for entry in (REFERENCE[name]["paper"], REFERENCE[name]["paper"]["ga"])
]


@pytest.mark.parametrize("name", REFERENCE)
def test_proven_optimum_is_feasible_at_its_cost_on_both_paths(name):
    case, reference = pickle.loads(pickle.dumps(builtin_case(name))), REFERENCE[name]
    solution = case.read_solution(reference["solution"], "reference")
    verdict = case.verify(solution)
    genes = np.array(solution["units"], dtype=float).reshape(1, -1)
    fast = case.problem.evaluate(genes)
    assert verdict.violations == ()
    assert fast.violation[0] == 0
    assert [verdict.objective, fast.objective[0]] == pytest.approx([reference["objective"]] * 2)
    assert case.decode(case.problem.repair(genes)[0]) == solution


@pytest.mark.parametrize(("name", "entry"), PAPERS)
def test_printed_plan_has_its_replayed_cost_and_broken_limits(name, entry):
    def by_limit(sentences):
        found = (re.match(r"(.*?)(?: \(%\))? ([\d.]+)%? (is|out|above)", s) for s in sentences)
        return {match[1]: float(match[2]) for match in found}

    verdict = builtin_case(name).verify(entry["solution"])
    assert verdict.objective == pytest.approx(entry["replayed"])
    assert by_limit(verdict.violations) == pytest.approx(by_limit(entry["violations"]), rel=5e-4)


def test_too_many_units_are_a_broken_limit():
    verdict = builtin_case("park6_paper").verify({"units": [[6, 4, 0, 0, 0], [0] * 5, [0] * 5]})
    assert "stage 1: new Oil units 6 is above 5 by 1 (20% of the limit)" in verdict.violations


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ([], ["an object with the key units"]),
        ({"runs": []}, ["more than a solution"]),
        ({"unit": []}, ["Did you mean units?", "units is missing"]),
        ({"units": [[0] * 4, 3]}, ["has 2 entries", "stage 1, has 4 entries", "stage 2, is 3"]),
        (
            {"units": [[0.5, -1, "2", True, np.nan], [0] * 5, [0, 0, 0, 0, 10**400]]},
            ["is 0.5", "is -1", 'is "2"', "is true", "is NaN", "stage 3, entry 5"],
        ),
    ],
)
def test_malformed_solution_is_refused_with_all_its_faults(data, expected):
    with pytest.raises(InputError) as caught:
        builtin_case("park6").read_solution(data, "plan.json")
    for fault, words in zip(caught.value.faults, expected, strict=True):
        assert fault.startswith("plan.json: ")
        assert words in fault


def test_empty_system_is_tabulated_and_drawn_with_its_names_as_text():
    fuel = "_a $\\oops$"
    candidates = table("candidates", ("New", fuel, 2, 100, 5, 0.01, 1, 500, 0.1))
    existing = table("existing", ("Old", fuel, 0, 100, 5, 0.01, 1))
    case = made_case({"existing": existing, "candidates": candidates}, fuel_mix=False, stages=1)
    solution, figure = {"units": [[0]]}, Figure(layout="constrained")
    adequacy = next(each for each in case.tabulate(solution) if each.name == "adequacy")
    assert adequacy.rows[0] == pytest.approx([1, 7000, 0, -100, 100, 0.75 * 7000 * 8760])
    case.draw(solution, figure)
    figure.savefig(io.BytesIO(), dpi=30)
    assert fuel in [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("existing", "Oil 1,oil,1,200,", "Oil 1,oil,1,200.0001,", "row 2 .*multiple of 0.01 MW"),
        ("existing", "200,7.0", "200,107", "forced_outage_rate_pct is 107"),
        ("candidates", "812.5,0.10", "812.5,10", "salvage_factor is 10"),
        ("stages", "2,9000\n", "", "there is no stage 2"),
        ("stages", "2,9000", "2,much", "peak_load_mw is 'much'"),
        ("load_duration", "100,0", "100,5", "must end at the peak"),
        ("load_duration", "0,100\n50,100", "50,90", "base load"),
        ("load_duration", "50,100", "50,40\n60,70", "may only fall"),
        ("fuel_mix", "nuclear", "nuklear", "Did you mean nuclear"),
        ("fuel_mix", "lng", "Oil", "the same fuel"),
        ("fuel_mix", "lng,0,40", "lng,55,60", "add up to 105%"),
    ],
)
def test_one_mistake_in_a_table_gives_one_fault(name, old, new, expected):
    with pytest.raises(InputError, match=f"{name}.csv.*{expected}") as caught:
        made_case({name: PARK[name].replace(old, new)})
    assert len(caught.value.faults) == 1


def test_faults_of_switches_and_tables_come_together():
    with pytest.raises(InputError, match=r"(?s)reserve_min_pct.*problem.stages is 13.*missing"):
        made_case({"fuel_mix": None}, stages=13, reserve_min_pct=50)


def test_unknown_fuel_is_reported_beside_a_cell_that_cannot_be_read():
    tables = {
        "existing": PARK["existing"].replace("6.8", "x"),
        "fuel_mix": PARK["fuel_mix"].replace("lng", "gas"),
    }
    with pytest.raises(InputError, match=r"(?s)is 'x'.*no plant or candidate uses gas") as caught:
        made_case(tables)
    assert len(caught.value.faults) == 2


def test_too_many_stages_are_not_blamed_on_the_sizes_of_units():
    stages = "stage,peak_load_mw\n" + "".join(f"{stage},1e6\n" for stage in range(1, 1002))
    with pytest.raises(InputError, match="more than the limit") as caught:
        made_case({"stages": stages}, stages=1001)
    assert len(caught.value.faults) == 1


def test_row_order_and_the_case_of_fuels_change_nothing():
    def upside_down(name):
        return table(name, *([line] for line in PARK[name].splitlines()[:0:-1]))

    tables = {name: upside_down(name) for name in ("stages", "load_duration")}
    tables |= {name: PARK[name].replace("coal", "COAL") for name in ("candidates", "fuel_mix")}
    assert made_case(tables).model == builtin_case("park6").model


def test_likely_mistakes_are_warned_of():
    tables = {"candidates": PARK["candidates"].replace("oil,5,200,7.0,0.021", "gas,5,200,7.0,21")}
    warnings = made_case(tables, reserve_min_pct=200, reserve_max_pct=300).warnings
    for warning, words in zip(warnings, ("no row for gas", "$/MWh", "No plan"), strict=True):
        assert words in warning
    assert builtin_case("park24").warnings == ()
