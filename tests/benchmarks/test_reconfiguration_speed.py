"""`evaluate`, with decoding and all four objectives, beside a bare `runpp`. Run with `-s`.

Both solve the same candidates on one core. pandapower keeps one net, uses Numba, and stops at its
default tolerance. Candidates with no solution are left out, since they would flatter the sweep.
"""

import time

import numpy as np
import pandapower as pp
import pytest
from threadpoolctl import threadpool_limits

from support.made_feeders import builtin_case

CANDIDATES, RIVAL_CANDIDATES, ROUNDS = 1024, 16, 5


def pandapower_net(network):
    buses, branches, base_kv = network.buses, network.branches, network.buses.base_kv[0]
    net = pp.create_empty_network(sn_mva=network.base_mva)
    load_mva = buses.load_pu * network.base_mva
    pp.create_loads(
        net, pp.create_buses(net, len(buses.ids), base_kv), load_mva.real, load_mva.imag
    )
    for bus, vm_pu in zip(network.generators.bus, network.generators.vm_pu, strict=True):
        pp.create_ext_grid(net, bus, vm_pu)
    ohm = branches.impedance_pu * base_kv**2 / network.base_mva
    ends = branches.from_bus, branches.to_bus
    pp.create_lines_from_parameters(net, *ends, 1, ohm.real, ohm.imag, 0, 1)
    return net


def seconds(work):
    started = time.process_time()
    work()
    return time.process_time() - started


@pytest.mark.parametrize("name", ["baran33", "das70", "zhang118", "mantovani136"])
def test_evaluate_beats_pandapower(name):
    case = builtin_case(name)
    problem, network = case.problem, case.model.network
    genes = problem.guess(2 * CANDIDATES, np.random.default_rng(0))
    genes = genes[np.isfinite(problem.evaluate(genes).objective)][:CANDIDATES]
    net = pandapower_net(network)
    states = [~np.isin(network.branches.ids, problem.decode(row)["open"]) for row in genes]

    def losses_kw():
        for closed in states[:RIVAL_CANDIDATES]:
            net.line["in_service"] = closed
            pp.runpp(net, init="flat", lightsim2grid=False)
            yield 1000 * net.res_line.pl_mw.sum()

    assert list(losses_kw()) == pytest.approx(
        problem.evaluate(genes).objective[:RIVAL_CANDIDATES], 1e-5
    )
    ours = theirs = np.inf
    with threadpool_limits(1):
        for _ in range(ROUNDS):
            ours = min(ours, seconds(lambda: problem.evaluate(genes)) / len(genes))
            theirs = min(theirs, seconds(lambda: list(losses_kw())) / RIVAL_CANDIDATES)
    print(f"\n{name}: {1e6 * ours:.1f} us, runpp {1e3 * theirs:.1f} ms, {theirs / ours:.0f} times")
    assert theirs / ours >= 1000
