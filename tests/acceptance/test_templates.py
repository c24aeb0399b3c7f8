"""Every built-in case's template, however it is saved, gives the runs of that case."""

import pytest

from hbmo.budget import Budget
from hbmo.compiling import load_kernels
from hbmo_experiments.cli import execute
from hbmo_experiments.jobs.verification import verified_result
from support import saved_tables as saved
from support.searches import CATALOGUE, finished_run

CASES = [name for name in CATALOGUE.options("problem") if "/" in name and "custom" not in name]
ONE_OF_EACH = (
    *("opf/ieee30_n1", "hydrothermal/cascade4_zones_valve", "expansion/park14"),
    *("estimation/ieee34", "reconfiguration/baran33_fuzzy", "dispatch/gaing15"),
)


def custom(name, path):
    return saved.config_for(f"{name.partition('/')[0]}/custom", f"problem.path={path}")


def outcome(config, evaluations=400):
    case = config.problem.load()
    case.load_kernels()
    load_kernels()
    run = finished_run(case.problem, config, Budget(evaluations), seed=3)
    found = verified_result(case, 0, run.ledger, run.stop_reason)
    assert found.verified
    return case.default_evaluations, list(run.state.curve), found.solution, found.objective


@pytest.mark.parametrize("name", CASES)
def test_template_gives_the_same_runs(tmp_path, name):
    expected = outcome(saved.config_for(name))
    for path in (tmp_path / "folder", tmp_path / "book.xlsx"):
        assert execute(["init", name, str(path)]) == 0
        assert outcome(custom(name, path)) == expected


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_every_way_of_saving_gives_the_same_runs(tmp_path, name):
    config = saved.config_for(name)
    expected, tables = outcome(config, 100), saved.rows_of(config.problem.template())
    for form, save in saved.CSV_FORMS.items():
        folder = saved.save_folder(tmp_path / form, tables, save, lambda t: f"{t.title()}.CSV")
        assert outcome(custom(name, folder), 100) == expected, form
    for layout in (*saved.LAYOUTS, saved.decimal_commas):
        sheets = {table.upper(): layout(rows) for table, rows in tables.items()}
        book = saved.save_workbook(tmp_path / f"{layout.__name__}.xlsx", sheets)
        assert outcome(custom(name, book), 100) == expected, layout.__name__
