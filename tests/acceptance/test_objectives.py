"""Loss, voltage deviation and emissions against other optimisers, and the worked example."""

import json
from dataclasses import replace

import numpy as np
import pandapower.networks
import pytest
from threadpoolctl import threadpool_limits

from hbmo_problems import BatchPowerFlow
from hbmo_problems.generators.model import PolynomialCost
from hbmo_problems.opf.inputs.schemas import EMISSION_COLUMNS
from hbmo_problems.opf.settings import CustomCase
from support.commands import UNTRACKED, hbmo
from support.full_space_opf import least
from support.interior_point import interior_point
from support.manual import blocks_of
from support.opf_searches import searched, two_fuel_case
from support.reference_data import PROJECT, reference_path

NETWORKS = ("30_ieee", "30_as", "57_ieee", "118_ieee")
SEEDS = range(1000, 1003)


def path_of(name):
    return reference_path(f"public/pglib/pglib_opf_case{name}.m")


def least_loss_mw(network):
    """With every MW at one price, the least cost is the load and the least loss."""
    assert not network.buses.shunt_pu.real.any()
    costs = (PolynomialCost((0.0, 1.0, 0.0)),) * len(network.generators.ids)
    total, _ = interior_point(replace(network, generators=replace(network.generators, costs=costs)))
    return total - network.buses.load_pu.real.sum() * network.base_mva


def check(title, case, theirs):
    results = [searched(case, seed=seed) for seed in SEEDS]
    worst = max(result.objective for result in results)
    print(f"\n{title}: {theirs:.6f} by the other solver, and our worst {worst:.6f}")
    assert all(result.feasible and result.verified for result in results)
    assert worst == pytest.approx(theirs, rel=1e-3)


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


def test_command_minimises_loss_with_default_settings(tmp_path):
    problem = ("problem=opf/custom", f"problem.path={path_of('30_ieee')}", "problem.objective=loss")
    hbmo("run", *problem, UNTRACKED, "output=out", cwd=tmp_path)
    theirs = least_loss_mw(CustomCase(path_of("30_ieee")).load().model.network)
    for run in json.loads((tmp_path / "out/result.json").read_text())["runs"]:
        assert run["feasible"]
        assert run["verified"]
        assert run["objective"] == pytest.approx(theirs, rel=1e-3)


@pytest.mark.parametrize("name", NETWORKS)
def test_loss_is_that_of_an_interior_point_solver(name):
    case = CustomCase(path_of(name), objective="loss").load()
    check(f"{name} loss", case, least_loss_mw(case.model.network))


@pytest.mark.parametrize("name", NETWORKS[:3])
def test_voltage_deviation_is_that_of_slsqp(name):
    """On 118 buses, SLSQP finds no point that balances."""
    case = CustomCase(path_of(name), objective="voltage_deviation").load()
    check(f"{name} deviation", case, least(case.model.network, deviation_weight=1.0))


@pytest.mark.parametrize("name", NETWORKS[:3])
@pytest.mark.parametrize("weight", [0, 0.5], ids=["alone", "weighted"])
def test_emissions_are_those_of_slsqp(name, weight, tmp_path):
    network = CustomCase(path_of(name)).load().model.network
    size_mw = np.maximum(network.generators.pmax_pu * network.base_mva, 1)
    drawn = np.random.default_rng(0).uniform(0.5, 1.5, (5, len(size_mw)))
    figures = drawn * np.broadcast_arrays(
        0.05, -0.05 / size_mw, 0.2 / size_mw**2, 1e-3, 3 / size_mw
    )
    rows = [f"emission,{at + 1},{','.join(map(str, row))}" for at, row in enumerate(figures.T)]
    (tmp_path / "e.csv").write_text(
        "\n".join([f"kind,element,{','.join(EMISSION_COLUMNS)}", *rows])
    )
    alpha, beta, gamma, zeta, rate = figures

    def emitted(mw):
        steep = zeta * np.exp(rate * mw)
        return sum(alpha + beta * mw + gamma * mw**2 + steep), beta + 2 * gamma * mw + rate * steep

    objective = {"emissions": 1, "voltage_deviation": weight}
    case = CustomCase(path_of(name), extras=tmp_path / "e.csv", objective=objective).load()
    check(f"{name} {case.objective_label}", case, least(network, emitted, weight))


def test_worked_example_places_three_generators_as_is_known(tmp_path):
    blocks = blocks_of(PROJECT / "docs/guide/own-problem.md")
    (example,) = (block for block in blocks if block.file_name == "placement.py")
    (tmp_path / "placement.py").write_text(example.text)
    problem = ("problem=python", "problem.target=placement:Placement", "islands.count=4")
    hbmo("run", *problem, "runs=5", "seed=1000", UNTRACKED, "output=out", cwd=tmp_path)
    runs = json.loads((tmp_path / "out/result.json").read_text())["runs"]
    print([(run["objective"], run["solution"]) for run in runs])
    for run in runs:
        assert run["feasible"]
        assert run["verified"]
        assert run["objective"] == pytest.approx(71.46, abs=0.005)
        # pandapower counts from 0, and the literature from 1.
        assert [bus + 1 for bus in run["solution"]["bus"]] == [14, 24, 30]


@pytest.mark.parametrize(
    "name", ["case14", "case118", "case300", "case1354pegase", "create_cigre_network_mv"]
)
def test_public_power_flow_is_pandapowers(name):
    flow, net = BatchPowerFlow(name), getattr(pandapower.networks, name)()
    added = np.random.default_rng(0).uniform(-0.02, 0.02, (9, len(flow.buses))) * flow.load_mw
    solved = flow.solve(added_p_mw=added)
    pandapower.create_sgens(net, flow.buses, added[-1])
    pandapower.runpp(net, numba=False, tolerance_mva=1e-9)
    lines = [solved.branch(f"line {index}") for index in net.line.index]
    gens = [solved.generator(f"gen {index}") for index in net.gen.index]
    assert solved.vm_pu[-1] == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-8)
    assert solved.i_ka[-1, lines] == pytest.approx(net.res_line.i_ka.to_numpy(), abs=1e-6)
    assert solved.gen_q_mvar[-1, gens] == pytest.approx(net.res_gen.q_mvar.to_numpy(), abs=1e-4)
    loss_mw = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    assert solved.loss_mw[-1] == pytest.approx(loss_mw, rel=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_cost_with_jumps_reaches_its_best_known_value(seed):
    result = searched(two_fuel_case(), seed=seed)
    assert (result.verified, result.feasible) == (True, True)
    assert result.objective <= 646.41
