import pickle
import subprocess
import sys

import numpy as np
import pandapower as pp
import pytest
from matplotlib.figure import Figure

from hbmo_problems.errors import InputError
from hbmo_problems.grid.formats import source_of_net
from hbmo_problems.opf.inputs import OpfOptions
from hbmo_problems.opf.settings import CustomCase, case_of_source
from support.opf_nets import cost_of, mixed_net, solved, worst_excess
from support.opf_searches import searched

EXTRAS = "kind,element,min,max,step\ntap,trafo 0,,,\ncapacitor,bus 13,0,6,2\nzone,gen 2,8,12,\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("net")
    pp.to_json(mixed_net(), str(folder / "net.json"))
    (folder / "extras.csv").write_text(EXTRAS)
    return folder


@pytest.fixture(scope="module")
def case(folder):
    return CustomCase(folder / "net.json", extras=folder / "extras.csv").load()


@pytest.fixture(scope="module")
def result(case):
    return searched(case, 3000)


@pytest.fixture(scope="module")
def net(case, result):
    return solved(case, result.solution)


def rows_of(case, solution, name):
    (table,) = (table for table in case.tabulate(solution) if table.name == name)
    return {row[0]: dict(zip(table.columns, row, strict=True)) for row in table.rows}


def test_written_net_gives_our_cost_and_keeps_its_limits(result, net):
    assert (result.feasible, result.verified) == (True, True)
    assert cost_of(net) == pytest.approx(result.objective, rel=1e-7)
    assert worst_excess(net) < 1e-4
    assert net.sgen.p_mw[0] == 1
    assert net.trafo.tap_pos[0] in range(-9, 10)


def test_rating_limits_current_and_not_power(case, result, net):
    line = net.res_line.loc[13]
    assert line.loading_percent == pytest.approx(45, abs=1e-3)
    assert np.hypot(line.p_from_mw, line.q_from_mvar) > 1.02 * np.sqrt(3) * 110 * 0.45 * 0.47
    row = rows_of(case, result.solution, "branches")["line 13"]
    assert (row["current_ka"], row["rating_ka"]) == pytest.approx((line.i_ka, 0.45 * 0.47))


def test_solution_names_elements_as_the_net_does(case, result):
    solution = result.solution
    assert solution["generators"] == ["ext_grid 0", "ext_grid 4", "gen 2", "sgen 1", "sgen 2"]
    assert [*solution["tap"], *solution["shunt_mvar"]] == ["trafo 0", "13"]
    assert case.read_solution(solution, "mine.json") == solution
    assert list(rows_of(case, solution, "buses")) == [10, 11, 12, 20, 21, 22, 30]
    with pytest.raises(InputError, match="generators must be ext_grid 0, ext_grid 4"):
        case.read_solution(solution | {"generators": solution["generators"][::-1]}, "mine.json")


def test_broken_limits_name_their_elements(case, result):
    solution = result.solution | {"p_mw": [0] * 5, "q_mvar": [0, 0, 0, 9, 0]}
    sentences = "\n".join(case.verify(solution).violations)
    assert "sgen 1 (bus 22) MVAr 9 is above 8" in sentences
    assert "line 13 (10-12) kA" in sentences


def test_outages_are_named_by_label_and_agree_with_the_users_net(folder):
    case = CustomCase(folder / "net.json", ("line_10", "Trafo 0", 14, "trafo3w 0 mv")).load()
    genes = case.problem.guess(1, np.random.default_rng(0))
    solution, constraints = (
        case.decode(genes[0]),
        case.problem.evaluate_in_detail(genes).constraints,
    )
    outages = rows_of(case, solution, "outages")
    assert sorted(outages) == ["line 10", "line 14", "trafo 0", "trafo3w 0 mv"]
    # Each outage's last constraints are the currents, of which the worst must be the verifier's.
    ratings = np.column_stack(case.model.network.branches.end_ratings_pu)
    ratings = ratings[np.isfinite(ratings)]
    by_outage = constraints[0, -4 * case.problem._tables[-1].bound.shape[1] :].reshape(4, -1)
    percent = 100 * (by_outage[:, -len(ratings) :] / ratings + 1.3).max(axis=1)
    assert percent == pytest.approx([outages[name]["loading_pct"] for name in sorted(outages)])
    figure = Figure()
    case.draw(solution, figure)
    assert "line 13" in [label.get_text() for label in figure.axes[2].get_xticklabels()]


def test_number_that_several_branches_share_is_refused(folder):
    with pytest.raises(InputError, match="0 could be trafo 0, trafo3w 0 hv"):
        CustomCase(folder / "net.json", 0).load()


def test_what_is_not_controllable_keeps_its_set_points():
    net = mixed_net()
    net.gen["controllable"] = False
    net.ext_grid.loc[0, "controllable"] = False
    net.sgen.loc[1, ["min_q_mvar", "max_q_mvar"]] = 0.5
    case = case_of_source(source_of_net(net, costs=True), OpfOptions())
    genes = case.problem.space.sample(1, np.random.default_rng(0))
    solution = case.decode(genes[0])
    assert (solution["p_mw"][2], solution["q_mvar"][3]) == (5, 0.5)
    assert (solution["vm_pu"][0], solution["vm_pu"][2]) == (1.02, 1.0)
    assert case.verify(solution).objective == pytest.approx(
        case.problem.evaluate(genes).objective[0]
    )


def test_workers_unpickle_the_case_without_pandapower(case, result):
    script = (
        "import pickle, sys; pickle.load(sys.stdin.buffer); sys.exit('pandapower' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], input=pickle.dumps(case)).returncode == 0
