"""A user's feeder as tables, and the flag on a bad meter."""

from dataclasses import replace

import numpy as np
import pytest

from hbmo_problems.errors import InputError
from hbmo_problems.estimation.case import EstimationCase
from hbmo_problems.estimation.settings import BuiltinCase, CustomCase
from support.estimation_cases import REFERENCE, builtin
from support.formulas import search
from support.opendss_models import METERS, load, solve, village, write_tables

BEST = REFERENCE["ieee34"]["solution"]


def save(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def template(folder, system="ieee34", as_workbook=False):
    made = BuiltinCase(system).template()
    if as_workbook:
        return save(folder, {"case.xlsx": made.workbook("Case")}) / "case.xlsx"
    return save(folder, made.files("Case"))


@pytest.mark.parametrize("as_workbook", [False, True])
@pytest.mark.parametrize("system", REFERENCE)
def test_a_template_reads_back_as_its_case(system, as_workbook, tmp_path):
    case, original = CustomCase(template(tmp_path, system, as_workbook)).load(), builtin(system)
    genes = original.problem.space.sample(20, np.random.default_rng(0))
    ours, theirs = case.problem.evaluate(genes), original.problem.evaluate(genes)
    assert np.array_equal(ours.residuals, theirs.residuals)
    assert np.array_equal(ours.violation, theirs.violation)
    assert (case.default_evaluations, case.warnings) == (original.default_evaluations, [])
    assert case.model.unknowns == original.model.unknowns


@pytest.mark.parametrize("as_workbook", [False, True])
def test_solved_tables_hold_the_estimated_state(as_workbook, tmp_path):
    case = CustomCase(template(tmp_path / "in", as_workbook=as_workbook)).load()
    save(tmp_path, case.solved_files(BEST))
    solved = CustomCase(tmp_path / ("solved.xlsx" if as_workbook else "solved")).load()
    assert {x.name: x.mean_kw for x in solved.model.unknowns} == pytest.approx(BEST["p_kw"])
    before, after = case.verify(BEST).details, solved.verify(BEST).details
    assert after["residuals_sigmas"] == pytest.approx(before["residuals_sigmas"], abs=1e-5)
    relays = solved.model.feeder.transformers[-1].tap_changers
    assert [relay.start_tap for relay in relays] == before["taps"]["R2"]


def test_meters_may_come_from_another_file_and_names_in_any_case(tmp_path):
    folder = template(tmp_path / "in")
    (folder / "loads.csv").write_text((folder / "loads.csv").read_text().replace("L2,", "l2,"))
    (tmp_path / "today.csv").write_text(METERS + "802,a,v_pu,1.05,0.01,1")
    case = CustomCase(folder, meters=tmp_path / "today.csv").load()
    assert len(case.model.meters) == 1
    assert case.input_hash != CustomCase(folder).load().input_hash


def test_too_many_meters_are_refused(tmp_path):
    (template(tmp_path) / "meters.csv").write_text(METERS + "802,a,v_pu,1,1,1\n" * 10_001)
    with pytest.raises(InputError, match="10,001 meters are more than the limit"):
        CustomCase(tmp_path).load()


def test_a_folder_with_no_master_offers_the_scripts_below_it(tmp_path):
    save(tmp_path, {"codes.dss": b"New Linecode.a", "town/main.dss": b"New Circuit.town"})
    with pytest.raises(InputError, match=r"one of: codes\.dss, town/main\.dss"):
        CustomCase(tmp_path).load()


def read_with(model, errors_sigmas):
    meters = zip(model.meters, errors_sigmas, strict=True)
    shifted = tuple(replace(m, value=m.value + error * m.sigma) for m, error in meters)
    return EstimationCase(replace(model, meters=shifted), "")


@pytest.fixture(scope="module")
def metered(tmp_path_factory):
    master = village(tmp_path_factory.mktemp("metered"))
    readings, _ = solve(master, ["load.town.kw=1100 pf=0.95"])
    write_tables(master.parent, readings, {"town": 900, "mill": 600, "farm": 150}, 0.002, 2)
    return load(master).model


@pytest.mark.parametrize("seed", range(6))
def test_honest_noise_raises_no_flag_and_a_gross_error_its_own(seed, metered):
    rng = np.random.default_rng(seed)
    errors, bad = rng.standard_normal(len(metered.meters)), rng.integers(len(metered.meters))
    for expected in ([], [metered.meters[bad]]):
        case = read_with(metered, errors)
        solution = case.decode(search(case.problem, 300).genes)
        places = [(metered.feeder.buses[m.bus].name, "abc"[m.phase], m.quantity) for m in expected]
        found = case.verify(solution).details["suspect_meters"]
        assert [(each["bus"], each["phase"], each["quantity"]) for each in found] == places
        tables = {table.name: table for table in case.tabulate(solution)}
        assert [tuple(row[:3]) for row in tables["residuals"].rows if row[-1]] == places
        assert ("suspect_meters" in tables) == bool(places)
        assert "true_kw" not in tables["estimates"].columns
        errors[bad] += 15


def test_an_unfinished_search_is_not_blamed_on_a_meter():
    case = builtin("rural85")
    means = {"p_kw": {x.name: x.mean_kw for x in case.model.unknowns}}
    assert case.verify(means).details["suspect_meters"] == []
