"""Generators that hold a voltage and loads that follow it, against `runpp` at every open point."""

import numpy as np
import pandapower as pp
import pytest

from support.made_feeders import loss_by_pandapower, net_case
from support.random_nets import empty_net


def ring(**options):
    """Six lines and a coupler. The gen at bus 2 mostly needs more MVAr than it has."""
    net = empty_net()
    pp.create_buses(net, 7, 20)
    pp.create_ext_grid(net, 0, 1.02)
    starts, ends = [0, 1, 2, 4, 5, 6], [1, 2, 3, 5, 6, 0]
    pp.create_lines_from_parameters(net, starts, ends, 3, 0.3, 0.35, 0, 1)
    pp.create_switches(net, starts, range(6), "l")
    pp.create_switch(net, 3, 4, "b", closed=False)
    for bus in range(1, 7):
        shares = {"const_z_p_percent": 10 * bus, "const_i_q_percent": 15 * bus}
        pp.create_load(net, bus, 1.2, 0.4, const_i_p_percent=20, const_z_q_percent=5, **shares)
    pp.create_storage(net, 5, -0.5, 2, 0.1)
    pp.create_gen(net, 2, 1, 1.015, min_q_mvar=-0.5, max_q_mvar=0.5)
    pp.create_gen(net, 4, 0.5, 1.0, min_q_mvar=-3, max_q_mvar=3)
    pp.set_user_pf_options(net, **options)
    return net


@pytest.mark.parametrize("enforce_q_lims", [False, True])
def test_sweep_gives_the_loss_of_runpp_at_every_open_point(enforce_q_lims):
    net = ring(enforce_q_lims=enforce_q_lims)
    problem, at_limit = net_case(net).problem, 0
    for genes in np.arange(7.0)[:, None]:
        (opened,) = problem.decode(genes)["open"]
        net.switch["closed"] = net.switch.index != (6 if opened == "switch 6" else opened)
        loss_kw, deviation_pu, *_ = problem.measure(genes[None])[0][0]
        assert loss_kw == pytest.approx(loss_by_pandapower(net), rel=1e-7)
        assert deviation_pu == pytest.approx(abs(net.res_bus.vm_pu - 1).max(), rel=1e-7)
        at_limit += abs(net.res_gen.vm_pu - net.gen.vm_pu).max() > 1e-6
    assert bool(at_limit) == enforce_q_lims


@pytest.mark.parametrize("vm_pu", [1.0, 1.01])
def test_coupler_joins_two_gens_only_if_they_hold_one_voltage(vm_pu):
    net = ring()
    pp.create_gen(net, 3, 0.2, vm_pu)
    case = net_case(net)
    genes = next(g for g in np.arange(7.0)[:, None] if case.decode(g) == {"open": [1]})
    found, verdict = case.problem.evaluate(genes[None]).objective[0], case.verify({"open": [1]})
    assert verdict.feasible == (vm_pu == 1)
    assert found == (pytest.approx(verdict.objective, rel=1e-7) if verdict.feasible else np.inf)
