import csv
import shutil
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hbmo_problems.errors import InputError
from hbmo_problems.opf.inputs import BUILTIN_DATA
from hbmo_problems.opf.settings import BuiltinCase, CustomCase
from support.builtin_settings import builtin_settings
from support.opf_cases import REFERENCE, assert_searchable_or_refused, builtin_case

CONFIGS = {path.stem: path for path in (files("hbmo_conf") / "problem/opf").iterdir()}
NAMES = sorted(CONFIGS.keys() - {"custom"})


def builtin(name):
    return builtin_settings(BuiltinCase, f"opf/{name}")


def written(folder, contents):
    for name, content in contents.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def template(folder, name="ieee30_valve_zones", **changes):
    return written(folder, replace(builtin(name), **changes).template().files(""))


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def change(path, row, **cells):
    rows = rows_of(path)
    rows[row] |= cells
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[row]))
        writer.writeheader()
        writer.writerows(rows)


def as_the_search_sees(case):
    problem = case.problem
    genes = problem.guess(8, np.random.default_rng(0))
    found = problem.evaluate_in_detail(genes)
    arrays = (genes, found.objective, found.violation, found.constraints, problem.space.step)
    return [array.tobytes() for array in arrays], repr(problem.pieces), case.default_evaluations


@pytest.mark.parametrize("name", NAMES)
def test_template_is_its_case(tmp_path, name):
    case = CustomCase(template(tmp_path, name)).load()
    assert as_the_search_sees(case) == as_the_search_sees(builtin_case(name))
    assert case.warnings == builtin_case(name).warnings


def test_workbook_carries_chosen_outages_and_emergency_limits(tmp_path):
    chosen = replace(builtin("case30"), outages=(7, 2, 13), emergency_rating_factor=1.1)
    written(tmp_path, {"mine.xlsx": chosen.template().workbook("")})
    case = CustomCase(tmp_path / "mine.xlsx").load()
    assert as_the_search_sees(case) == as_the_search_sees(chosen.load())
    assert [outage.branch for outage, _ in case.model.left_out] == [12]


def test_keys_win_over_the_tables_even_at_their_defaults(tmp_path):
    folder = template(tmp_path, "ieee30_n1", emergency_rating_factor=1.5)
    model = CustomCase(folder, zones=True, emergency_rating_factor=1.3).load().model
    assert (len(model.zones), model.outages[0].limits.rating_factor) == (8, 1.3)
    assert not CustomCase(folder, outages=()).load().model.outages


def test_controls_may_list_every_variable_but_not_contradict_the_limits(tmp_path):
    for path in set((BUILTIN_DATA / "ieee30").glob("*.csv")) - {
        BUILTIN_DATA / "ieee30/outages.csv"
    }:
        shutil.copy(path, tmp_path)
    case = CustomCase(tmp_path).load()
    assert as_the_search_sees(case) == as_the_search_sees(builtin_case("ieee30_valve_zones"))
    change(tmp_path / "controls.csv", 0, max=70)
    with pytest.raises(InputError, match=r"controls.csv, row 2.*pmin_mw and pmax_mw"):
        CustomCase(tmp_path).load()


def test_faults_of_all_tables_come_together(tmp_path):
    folder = template(tmp_path)
    change(folder / "branches.csv", 0, r_pu=0, x_pu=0)
    change(folder / "branches.csv", 1, to_bus=1)
    change(folder / "generators.csv", 0, valve_e_rad_per_mw=4e6)
    change(folder / "controls.csv", 0, number=99)
    change(folder / "controls.csv", 1, min=-8, max=8, step=1)
    change(folder / "controls.csv", 4, element="branch")
    with pytest.raises(InputError) as refusal:
        CustomCase(folder).load()
    words = ("both 0", "both 1", "valve points", "number 99", "not positions", "write bus")
    assert [word in fault for word, fault in zip(words, refusal.value.faults, strict=True)] == [
        True
    ] * 6


def test_optional_columns_reach_both_solvers(tmp_path):
    folder = template(tmp_path, "ieee30_smooth")
    change(folder / "buses.csv", 6, shunt_mw=1, shunt_mvar=5)
    change(folder / "branches.csv", 6, ratio=0.98, shift_degrees=2)
    change(folder / "branches.csv", 20, in_service="no")
    change(folder / "settings.csv", 0, value=80)
    case = CustomCase(folder).load()
    network, genes = case.model.network, case.problem.guess(1, np.random.default_rng(0))
    assert network.buses.shunt_pu[6] == pytest.approx((1 + 5j) / 80)
    assert (network.branches.ratio[6], network.branches.in_service.sum()) == (0.98, 40)
    verdict = case.verify(case.decode(genes[0]))
    assert verdict.objective == pytest.approx(case.problem.evaluate(genes).objective[0], rel=1e-9)


def test_answer_comes_back_in_the_tables_which_read_again(tmp_path):
    case = CustomCase(template(tmp_path)).load()
    solution = REFERENCE["ieee30_valve_zones"]["solution"]
    solved = written(tmp_path, case.solved_files(solution)) / "solved"
    p_mw = [float(row["p_mw"]) for row in rows_of(solved / "generators.csv")]
    assert p_mw == pytest.approx(solution["p_mw"], abs=1e-3)
    values = [float(row["value"]) for row in rows_of(solved / "controls.csv")]
    assert values == [*solution["tap"].values(), *solution["shunt_mvar"].values()]
    assert CustomCase(solved).load().verify(solution) == case.verify(solution)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return template(tmp_path_factory.mktemp("clean"), "ieee30_n1", outages=(1, 2), zones=True)


@settings(max_examples=60, deadline=None)
@given(st.data())
def test_mangled_tables_give_a_case_or_a_refusal(clean, data):
    path = data.draw(st.sampled_from(sorted(clean.glob("*.csv"))))
    original = path.read_bytes()
    start = data.draw(st.integers(0, len(original)))
    end = start + data.draw(st.sampled_from([0, 1, 5, 60, len(original)]))
    junk = data.draw(st.sampled_from([b"", b"-", b"0", b"e99", b"e-99", b",", b"\n", b'"']))
    path.write_bytes(original[:start] + junk + original[end:])
    try:
        places = (clean.name, *(each.name for each in clean.glob("*.csv")))
        assert_searchable_or_refused(CustomCase(clean, valve_points=True).load, places)
    finally:
        path.write_bytes(original)
