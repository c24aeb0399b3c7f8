"""An estimate as tables and as a plot."""

import io

import pytest
from matplotlib.figure import Figure

from support.estimation_cases import REFERENCE, builtin, edited_case, genes_of

BEST = REFERENCE["ieee34"]["solution"]


@pytest.mark.parametrize(("scale", "has_state"), [(1, True), (0, True), (1e9, False)])
def test_any_solution_has_tables_and_a_plot(scale, has_state):
    case = builtin("ieee34")
    solution = {"p_kw": {name: scale * p_kw for name, p_kw in BEST["p_kw"].items()}}
    tables = {table.name: table for table in case.tabulate(solution)}
    assert ("residuals" in tables) == has_state
    assert [row[2] for row in tables["estimates"].rows] == list(solution["p_kw"].values())
    assert all(len(row) == len(table.columns) for table in tables.values() for row in table.rows)
    figure = Figure(layout="constrained")
    case.draw(solution, figure)
    figure.savefig(io.BytesIO(), dpi=30)
    assert len(figure.axes) == 1 + has_state


def test_names_stay_text_and_no_file_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = 'Süd 1.2 "$x^$" ! kw=5'
    case = edited_case(generators=("G1", name), unknowns=("G1", name), regulators=("R1", name))
    solution = case.decode(genes_of(builtin("ieee34"), BEST)[0])
    assert case.verify(solution).objective == builtin("ieee34").verify(BEST).objective
    figure = Figure(layout="constrained")
    case.draw(solution, figure)
    figure.savefig(io.BytesIO(), dpi=30)
    assert not list(tmp_path.iterdir())
