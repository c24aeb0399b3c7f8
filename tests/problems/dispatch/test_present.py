import numpy as np
import pytest
from matplotlib.figure import Figure

from hbmo_problems.dispatch.settings import CustomCase
from support.dispatch_cases import REFERENCE, builtin_case, made_case, settings_of


def test_the_balance_shows_the_loss_that_is_usually_quoted():
    _, balance = builtin_case("gaing15").tabulate(REFERENCE["gaing15"]["solution"])
    (row,) = balance.rows
    assert row == pytest.approx([1, 2630, 30.66, 2660.66, 0, 32_704.45], abs=0.005)


def test_the_dispatch_names_the_fuels_of_the_published_optimum():
    dispatch, _ = builtin_case("chiang10").tabulate(REFERENCE["chiang10"]["solution"])
    assert dispatch.columns[-1] == "fuel"
    assert "".join(row[-1] for row in dispatch.rows) == "2113131331"


def test_a_plot_shows_each_output_and_the_verdict():
    solution, figure = REFERENCE["gaing15"]["solution"], Figure(layout="constrained")
    builtin_case("gaing15").draw(solution, figure)
    assert figure.get_suptitle() == "32,704.45 $/h, feasible"
    assert list(figure.axes[0].lines[0].get_ydata()) == solution["p_mw"][0]


def test_an_infeasible_day_has_a_panel_for_each_unit_and_a_row_for_each_output():
    case = next(c for c, _ in map(made_case, range(40)) if c.model.hours == 24)
    solution, figure = case.decode(np.zeros(len(case.problem.space))), Figure(layout="constrained")
    case.draw(solution, figure)
    assert "infeasible" in figure.get_suptitle()
    assert len(figure.axes) == len(case.model.units) + 1
    assert [len(table.rows) for table in case.tabulate(solution)] == [len(case.problem.space), 24]


def test_the_solved_workbook_holds_the_answer_and_reads_as_the_input(tmp_path):
    path = tmp_path / "fleet.xlsx"
    path.write_bytes(settings_of("chiang10").template().workbook("A fleet"))
    files = CustomCase(path).load().solved_files(REFERENCE["chiang10"]["solution"])
    path.write_bytes(files["solved.xlsx"])
    again = CustomCase(path).load()
    assert (again.model, again.warnings) == (builtin_case("chiang10").model, ())
    assert float(again.source.sheet("solved_dispatch", ()).rows[1][2]) == 218.593997509
