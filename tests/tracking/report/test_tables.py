import pytest

from hbmo_tracking.report.analysis import analyse
from hbmo_tracking.report.grouping import read_results
from hbmo_tracking.report.latex import latex
from hbmo_tracking.report.tables import Best, ReportColumn, ReportTable, precise, rough, variables
from hbmo_tracking.report.variables import named_values
from hbmo_tracking.study import Tuning, VerdictSide
from support.made_results import made_job


def test_each_algorithms_best_feasible_answer_stands_in_a_column(tmp_path):
    def job(path, name, objectives, **more):
        solutions = [{"x": [objective, 7]} for objective in objectives]
        made_job(tmp_path / path, objectives, name, solutions=solutions, **more)

    job("a", "de", [5.0, None, 4.0])
    job("b", "de", [1.0, 3.0], seed=1, verified={0: False}, details={1: {"loss_mw": 0.5}})
    job("c", "pso", [8.0, 9.0, None, None, None])
    job("d", "ga", [None])
    table = variables(analyse(read_results([tmp_path])).problems[0], 18)
    assert [column.name for column in table.columns[2:]] == ["de", "pso"]
    assert [row[1:] for row in table.rows] == [
        ["cost ($/h)", Best(3), 8],
        ["loss_mw", 0.5, None],
        ["x[0]", 3, 8],
        ["x[1]", 7, 7],
    ]


@pytest.mark.parametrize(
    ("problem", "solution", "expected"),
    [
        ("opf", {"p_mw": [5], "tap": {"11": 1}}, {"p_mw, generator 1": 5, "tap, branch 11": 1}),
        ("opf", {"generators": ["gen 0"], "vm_pu": [1]}, {"vm_pu, gen 0": 1}),
        ("dispatch", {"p_mw": [[5, 6]]}, {"p_mw, unit 1": 5, "p_mw, unit 2": 6}),
        ("dispatch", {"p_mw": [[5], [6]]}, {"p_mw, hour 1, unit 1": 5, "p_mw, hour 2, unit 1": 6}),
        ("expansion", {"units": [[1, 0]]}, {"units, stage 1": "1, 0"}),
        ("reconfiguration", {"open": [7, "switch 2"]}, {"open": "7, switch 2"}),
        ("own", {"open": [7], "at": {"bus": 3}}, {"open[0]": 7, "at, bus": 3}),
    ],
)
def test_variables_are_named_in_their_problems_words(problem, solution, expected):
    assert named_values(solution, f"hbmo_problems.{problem}.settings.Case") == expected


def test_latex_sets_numbers_as_mathematics_and_the_best_in_bold():
    columns = [ReportColumn("name"), ReportColumn("p", rough), ReportColumn("cost", precise)]
    text = latex(ReportTable("t", columns, [["a---b λ", 2e-5, Best(-1.5)]]))
    assert r"a-{}-{}-b $\lambda$ & 2${\times}10^{-5}$ & \textbf{$-$1.500000} \\" in text


def test_a_table_too_wide_and_long_for_a_page_is_cut_and_loses_nothing():
    columns = [ReportColumn("name"), *(ReportColumn(f"c{n}", precise) for n in range(12))]
    rows = [[f"row{r}", *(1e6 + 100 * r + n for n in range(12))] for r in range(50)]
    parts = latex(ReportTable("t", columns, rows)).split(r"\toprule")[1:]
    assert len(parts) == 4
    for row in rows:
        for value in row[1:]:
            (line,) = (ln for part in parts for ln in part.splitlines() if precise(value) in ln)
            assert line.startswith(f"{row[0]} &")


@pytest.mark.parametrize(
    ("importances", "words"),
    [
        ({"a": 0.3, "b": 0.7}, "The most important parameter is b, with 70% of"),
        ({"a": 0.4, "b": 0.4, "c": 0.2}, "are a and b, with 40% of the importance each"),
        ({"a": 0.5, "b": 0.5}, "too few or too alike"),
        ({}, "too few or too alike"),
    ],
)
def test_a_study_names_its_most_important_parameter(importances, words):
    side = VerdictSide(0, {"a": 1, "b": 1}, [])
    assert words in Tuning("de", "", 1, side, side, importances, 0, []).most_important
