"""`opf/custom` with default settings on pandapower's networks and on templates."""

import json

import pandapower as pp
import pandapower.networks
import pytest

from support.commands import UNTRACKED, hbmo, repeatable_part, result_of
from support.opf_nets import cost_of, mixed_net, worst_excess

CUSTOM = "problem=opf/custom"


def checked_runs(folder, *problem):
    hbmo("run", CUSTOM, *problem, UNTRACKED, "output=out", cwd=folder)
    result = result_of(folder / "out")
    assert all(run["feasible"] and run["verified"] for run in result["runs"])
    best = result["runs"][result["best_run"]]["objective"]
    written = pp.from_json(str(folder / "out/solved.json"))
    pp.runpp(written, numba=False)
    assert cost_of(written) == pytest.approx(best, rel=1e-6)
    assert worst_excess(written) < 1e-3
    verdict = json.loads(hbmo("evaluate", "solution=out/solution.json", cwd=folder).stdout)
    assert verdict["objective"] == pytest.approx(best, rel=1e-6)
    return [run["objective"] for run in result["runs"]]


@pytest.mark.parametrize("by_name", [True, False])
@pytest.mark.parametrize("name", ["case14", "case30", "case39", "case118"])
def test_within_a_thousandth_of_runopp(name, by_name, tmp_path):
    net = getattr(pandapower.networks, name)()
    pp.to_json(net, str(tmp_path / "net.json"))
    costs = checked_runs(
        tmp_path, f"problem.network={name}" if by_name else "problem.path=net.json"
    )
    net.ext_grid["controllable"] = True
    pp.runopp(net, numba=False)
    print(f"{name}: runopp {net.res_cost:.4f}, worst run {max(costs):.4f}")
    assert max(costs) <= 1.001 * net.res_cost


def test_net_with_every_kind_of_element(tmp_path):
    pp.to_json(mixed_net(), str(tmp_path / "net.json"))
    costs = checked_runs(tmp_path, "problem.path=net.json")
    assert max(costs) <= 1.001 * min(costs)


@pytest.mark.parametrize(("name", "target"), [("ieee30_n1", "mine"), ("case30", "mine.xlsx")])
def test_template_gives_the_runs_of_its_case(name, target, tmp_path):
    hbmo("init", f"opf/{name}", target, cwd=tmp_path)
    hbmo("run", f"problem=opf/{name}", UNTRACKED, "output=a", cwd=tmp_path)
    hbmo("run", CUSTOM, f"problem.path={target}", UNTRACKED, "output=b", cwd=tmp_path)
    assert repeatable_part(tmp_path / "a") == repeatable_part(tmp_path / "b")
