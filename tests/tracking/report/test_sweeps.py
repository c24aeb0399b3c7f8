from functools import partial
from itertools import product
from xml.etree import ElementTree

from hbmo_tracking.report import figures, tables
from hbmo_tracking.report.analysis import analyse
from hbmo_tracking.report.grouping import read_results
from support.made_results import made_job


def findings_in(folder):
    return analyse(read_results([folder]))


def shapes(findings):
    return [(s.keys, {name: len(own) for name, own in s.series.items()}) for s in findings.sweeps]


def texts_in(draw, sweep):
    names = {name: name for name in (*sweep.keys, *sweep.series)}
    svg = figures.rendered(partial(draw, sweep, names))[0]
    return [text.strip() for text in ElementTree.fromstring(svg).itertext()]


def test_algorithms_swept_over_one_key_share_a_line_plot(tmp_path):
    for name, budget in product(("de", "pso"), (100, 1000, 10_000)):
        made_job(tmp_path / f"{name}{budget}", [1e4 / budget, None, 1], name, evaluations=budget)
    findings = findings_in(tmp_path)
    assert shapes(findings) == [(("budget.evaluations",), {"de": 3, "pso": 3})]
    assert {"de", "pso", "10,000"} <= {*texts_in(figures.draw_sweep_lines, findings.sweeps[0])}


def test_two_keys_give_a_heat_map_and_a_column_each(tmp_path):
    cells = {(10, "x"): [1.5], (10, "y"): [None], (20, "x"): [2.5]}
    for (size, kind), objectives in cells.items():
        made_job(tmp_path / f"{size}{kind}", objectives, algorithm={"size": size, "kind": kind})
    made_job(tmp_path / "other", [9], "pso", algorithm={"swarm": 5})
    findings = findings_in(tmp_path)
    texts = texts_in(figures.draw_heat_map, *findings.sweeps)
    assert {"1.500", "2.500", "infeasible", "not run"} <= set(texts)
    runs = tables.runs(findings.problems)
    assert [column.name for column in runs.columns[-2:]] == ["algorithm.size", "algorithm.kind"]
    assert {(*row[-2:], row[4]) for row in runs.values()} == {
        (10, "x", 1.5),
        (10, "y", None),
        (20, "x", 2.5),
        (None, None, 9),
    }


def test_sweeps_of_one_key_each_stay_apart_though_they_share_the_default(tmp_path):
    for key, value in product("abc", (1, 2, 3)):
        made_job(tmp_path / f"{key}/{value}", [1], algorithm=dict.fromkeys("abc", 2) | {key: value})
    found = sorted(shapes(findings_in(tmp_path)))
    assert found == [((f"algorithm.{key}",), {"de": 3}) for key in "abc"]


def test_islands_a_problems_key_and_jobs_with_names_of_their_own_are_swept_too(tmp_path):
    for n in (1, 2, 4):
        made_job(tmp_path / f"a{n}", [n], "hbmo", problem="a", islands={"count": n})
        made_job(tmp_path / f"b{n}", [n], problem="b", settings={"load": n})
        made_job(tmp_path / f"c{n}", [n], f"pso {n}", problem="c", algorithm={"size": n})
    keys = {sweep.keys for sweep in findings_in(tmp_path).sweeps}
    assert keys == {("islands.count",), ("problem.load",), ("algorithm.size",)}


def test_three_keys_get_columns_but_no_figure(tmp_path):
    for values in product((1, 2), repeat=3):
        made_job(tmp_path / str(values), [1], algorithm=dict(zip("abc", values, strict=True)))
    findings = findings_in(tmp_path)
    assert findings.sweeps == []
    assert len({tuple(row[-3:]) for row in tables.runs(findings.problems).values()}) == 8
