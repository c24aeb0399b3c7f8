"""`evaluate`, with costs and limits, beside other solvers' bare power flows. Run with `-s`.

All solve the same candidates near the reference solution to 1e-10 pu, on one core. The rivals
start from the voltages of the reference solution, which the kernel does not know.
"""

import time
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandapower as pp
import pytest
from pandapower.converter.pypower import from_ppc
from threadpoolctl import threadpool_limits

from hbmo_problems.opf.search import OpfProblem
from support.lightsim import lightsim, lightsim_grid, matpower_tables
from support.pglib import pglib_model
from support.reference_data import reference_values
from support.set_points import solve_set_points, voltages_pu

CANDIDATES = 256
SHARE_OF_RANGE = 0.01
TOLERANCE_PU = 1e-10
MOST_ITERATIONS = 100
ALGORITHMS = ("NR_KLU", "NRSing_KLU", "FDPF_XB_KLU", "FDPF_BX_KLU")


def candidates_near_reference(name):
    model, solution = pglib_model(name), reference_values("opf")[name]["solution"]
    problem = OpfProblem(model)
    offset = np.random.default_rng(0).uniform(-1, 1, (CANDIDATES, len(problem.space)))
    genes = problem.encode(solution) + SHARE_OF_RANGE * problem.space.span * offset
    # Rounded, since lightsim2grid's loop ignores a very small change of a set point.
    genes = problem.space.clip(genes).round(6)
    solutions = [problem.decode(row) for row in genes]
    p_mw, vm_pu = (np.array([each[key] for each in solutions]) for key in ("p_mw", "vm_pu"))
    solve = partial(solve_set_points, model.network, model.slack)
    flows = solve(p_mw, vm_pu)
    assert flows.converged.all()
    return SimpleNamespace(
        evaluate=partial(problem.evaluate, genes),
        tables=matpower_tables(model, solution),
        p_mw=p_mw,
        vm_pu=vm_pu,
        voltage_pu=voltages_pu(flows),
        start_pu=voltages_pu(solve(solution["p_mw"], solution["vm_pu"]))[0],
    )


def lightsim_sweep(batch, algorithm):
    grid = lightsim_grid(batch.tables, algorithm)
    sweep = lightsim.InjectionSweepCPP(grid)
    sweep.change_algorithm(getattr(lightsim.AlgorithmType, algorithm))

    def solve():
        sweep.modify_gen_p(batch.p_mw)
        sweep.modify_gen_v(batch.vm_pu)
        sweep.compute(batch.start_pu, MOST_ITERATIONS, TOLERANCE_PU * grid.get_sn_mva())
        return sweep.get_voltages()

    return solve


def lightsim_loop(batch, algorithm):
    grid = lightsim_grid(batch.tables, algorithm)
    grid.deactivate_result_computation()
    rows = list(zip(batch.p_mw.tolist(), batch.vm_pu.tolist(), strict=True))

    def solve_row(outputs_mw, voltages):
        for generator, (p_mw, vm_pu) in enumerate(zip(outputs_mw, voltages, strict=True)):
            grid.change_p_gen(generator, p_mw)
            grid.change_v_gen(generator, vm_pu)
        return grid.ac_pf(batch.start_pu, MOST_ITERATIONS, TOLERANCE_PU * grid.get_sn_mva())

    return lambda: [solve_row(*row) for row in rows]


def least_seconds(solvers, rounds):
    """Taken in turns, so that all meet the same load, each with warm caches, as in a search."""
    seconds = dict.fromkeys(solvers, np.inf)
    with threadpool_limits(1):
        for _ in range(rounds):
            for label, solve in solvers.items():
                solve()
                started = time.process_time()
                solve()
                seconds[label] = min(seconds[label], time.process_time() - started)
    return seconds


@pytest.mark.parametrize(("buses", "least_ratio"), [(30, 5), (118, 3), (300, 3)])
def test_evaluate_beats_lightsim2grid(buses, least_ratio):
    batch = candidates_near_reference(f"pglib_opf_case{buses}_ieee.m")
    solvers = {
        f"{way.__name__} {algorithm}": way(batch, algorithm)
        for way in (lightsim_sweep, lightsim_loop)
        for algorithm in ALGORITHMS
    }
    for label, solve in solvers.items():
        assert np.abs(np.array(solve()) - batch.voltage_pu).max() < 1e-8, label

    seconds = least_seconds({"evaluate": batch.evaluate, **solvers}, rounds=5)
    for label, taken in seconds.items():
        print(f"\n{buses} buses, {label}: {1e6 * taken / CANDIDATES:.1f} us a candidate", end="")
    ratio = min(seconds[label] for label in solvers) / seconds["evaluate"]
    print(f"\n{buses} buses: {ratio:.1f} times lightsim2grid's fastest way")
    assert ratio >= least_ratio


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_evaluate_beats_pandapower():
    batch, rows = candidates_near_reference("pglib_opf_case30_ieee.m"), 32
    net = from_ppc(batch.tables)
    assert net.ext_grid.bus.tolist() == [batch.tables["gen"][0, 0]]

    def solve_row(row):
        net.gen["p_mw"], net.gen["vm_pu"] = batch.p_mw[row, 1:], batch.vm_pu[row, 1:]
        net.ext_grid["vm_pu"] = batch.vm_pu[row, 0]
        pp.runpp(
            net,
            init_vm_pu=np.abs(batch.start_pu),
            init_va_degree=np.degrees(np.angle(batch.start_pu)),
            trafo_model="pi",
            tolerance_mva=TOLERANCE_PU,
            lightsim2grid=False,
        )

    solve_row(0)
    voltage_pu = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
    assert np.abs(voltage_pu - batch.voltage_pu[0]).max() < 1e-8

    solvers = {"evaluate": batch.evaluate, "runpp": lambda: [solve_row(row) for row in range(rows)]}
    seconds = least_seconds(solvers, rounds=5)
    ratio = (seconds["runpp"] / rows) / (seconds["evaluate"] / CANDIDATES)
    print(f"\n30 buses: runpp takes {1e3 * seconds['runpp'] / rows:.1f} ms, {ratio:.0f} times ours")
    assert ratio >= 1000
