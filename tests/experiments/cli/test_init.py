"""`hbmo init`, the hydrothermal and expansion cases that read its tables, and a search's limits."""

import openpyxl
import pytest

from hbmo_experiments.cli import execute
from hbmo_experiments.jobs.plan import check_sizes
from hbmo_problems.errors import InputError
from support import saved_tables as saved
from support.commands import UNTRACKED, refusal, result_of


def init(*arguments):
    assert execute(["init", *map(str, arguments)]) == 0
    return arguments[-1]


def custom(name, path, *keys):
    problem = name.partition("/")[0]
    return saved.config_for(f"{problem}/custom", f"problem.path={path}", *keys).problem.load()


def builtin(name, *keys):
    return saved.config_for(name, *keys).problem.load()


@pytest.mark.parametrize("target", ["a b=c/new", "mine.xlsx"])
@pytest.mark.parametrize("name", ["hydrothermal/cascade4_paper", "expansion/park6_paper"])
def test_template_reads_back_as_its_case(tmp_path, name, target):
    own, original = custom(name, init(name, tmp_path / target)), builtin(name)
    assert own.model == original.model
    assert own.default_evaluations == original.default_evaluations
    assert not own.warnings


def test_keys_go_into_the_template_and_win_over_it(tmp_path):
    name, keys = "expansion/park6", ("problem.stages=5", "problem.lolp_max=null")
    assert custom(name, init(name, *keys, tmp_path / "a")).model == builtin(name, *keys).model
    plain = init(name, tmp_path / "b")
    assert custom(name, plain, *keys).model == builtin(name, *keys).model


def edited(name, folder, table, old, new):
    path = init(name, folder) / f"{table}.csv"
    path.write_text(path.read_text().replace(old, new))
    return folder


@pytest.mark.parametrize(
    ("name", "edit", "warning"),
    [
        ("expansion/park6", ("stages", "4,12000", "4,12500"), "stages = 3"),
        ("hydrothermal/cascade4", ("zones", "H1,8,9", "H1,8,10"), "zones = no"),
        ("hydrothermal/cascade4", ("thermal", ",700,", ",600,"), "valve_points = no"),
        ("expansion/park6", ("settings", "pct,8.5", "pct,0.085"), "If you meant 8.5%"),
    ],
)
def test_edit_that_would_not_do_what_was_meant_is_warned_of(tmp_path, name, edit, warning):
    (found,) = custom(name, edited(name, tmp_path, *edit)).warnings
    assert warning in found


@pytest.mark.parametrize(
    ("name", "old", "new", "fault"),
    [
        ("expansion/park6", "stages,3", "stages,13", "row 2 .*value is 13"),
        ("expansion/park6", "min_pct,20", "min_pct,50", "row 7 .*reserve_min_pct 50 is above"),
        ("reconfiguration/baran33", "loss_kw", "los", "row 2 .*cannot hold 'los'"),
    ],
)
def test_fault_in_a_setting_names_its_row(tmp_path, name, old, new, fault):
    with pytest.raises(InputError, match=f"^settings.csv, {fault}"):
        custom(name, edited(name, tmp_path, "settings", old, new))


def test_study_with_no_settings_plans_every_stage_and_says_what_it_assumes(tmp_path):
    (init("expansion/park6", tmp_path) / "settings.csv").unlink()
    (tmp_path / "fuel_mix.csv").unlink()
    case = custom("expansion", tmp_path)
    assert (
        case.model
        == builtin("expansion/park24", "problem.lolp_max=null", "problem.fuel_mix=false").model
    )
    assert "discount_rate_pct = 8.5" in case.warnings[0]


def test_nothing_is_overwritten(tmp_path, capsys):
    (tmp_path / "Zones.csv").write_text("mine")
    assert "Zones.csv exists" in refusal(capsys, "init", "hydrothermal/cascade4", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        (["expansion/park6"], "one folder or .xlsx file"),
        (["expansion/custom", "a"], "Choose from: expansion/park14"),
        (["expansion/park6", "a.xls"], "a folder, or an .xlsx workbook"),
        (["expansion/park6", "runs=3", "a"], "only problem.* keys"),
        (["expansion/park6", "problem.stages=13", "a"], "the table has 12"),
    ],
)
def test_bad_arguments_write_nothing(tmp_path, monkeypatch, capsys, arguments, cure):
    monkeypatch.chdir(tmp_path)
    assert cure in refusal(capsys, "init", *arguments)
    assert not list(tmp_path.iterdir())


def test_answer_goes_into_a_copy_of_the_workbook(tmp_path, hbmo_here):
    path = init("expansion/park6", tmp_path / "fleet.xlsx")
    before = path.read_bytes()
    keys = ("runs=1", "budget.evaluations=500", "output=out", UNTRACKED)
    hbmo_here("run", "problem=expansion/custom", f"problem.path={path}", *keys, cwd=tmp_path)

    solved = tmp_path / "out/solved.xlsx"
    plan = openpyxl.load_workbook(solved)["solved_plan"].iter_rows(2, min_col=2, values_only=True)
    assert list(map(list, plan)) == result_of(tmp_path / "out")["runs"][0]["solution"]["units"]
    assert custom("expansion", solved).model == custom("expansion", path).model
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("variables", "keys", "cause"),
    [
        (20_001, [], "20,001 variables are more than the limit of 20,000"),
        (1000, ["algorithm.size=30000"], "algorithm.size is 30,000.*Lower it to 20,000"),
        (1000, ["algorithm.broods=30000"], "algorithm.broods"),
        (1000, ["algorithm.size=300", "islands.count=100"], "on 100 islands"),
        (1000, ["algorithm=pso", "algorithm.size=30000"], "algorithm.size"),
        (1000, ["algorithm=aco", "algorithm.ants=30000"], "algorithm.ants"),
        (9, ["algorithm=ep", "algorithm.size=9000", "algorithm.opponents=9000"], "opponents"),
        (5000, ["algorithm=cmaes"], "square matrix"),
    ],
)
def test_search_too_large_for_memory_is_refused(variables, keys, cause):
    with pytest.raises(InputError, match=cause):
        check_sizes(saved.config_for("expansion/park6", *keys), variables)


def test_default_colony_fits_the_most_variables():
    config = saved.config_for("expansion/park6")
    assert check_sizes(config, 20_000) is None
