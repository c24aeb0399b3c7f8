import numpy as np

from hbmo_problems.grid.fast import PowerFlow


def solve_set_points(network, slack, p_mw, vm_pu):
    """The kernel's flows, for rows that have an output and a voltage for each generator."""
    generators = network.generators
    flow = PowerFlow(network, generators.bus[slack])
    p_mw, vm_pu = np.atleast_2d(p_mw, vm_pu)
    injection_pu = np.tile(-network.buses.load_pu, (len(p_mw), 1))
    bus_vm_pu = np.zeros(injection_pu.shape)
    for at in np.flatnonzero(generators.in_service)[::-1]:
        injection_pu[:, generators.bus[at]] += p_mw[:, at] / network.base_mva
        bus_vm_pu[:, generators.bus[at]] = vm_pu[:, at]
    return flow.solve(injection_pu, bus_vm_pu[:, flow.held_buses])


def voltages_pu(flows):
    return flows.vm_pu * np.exp(1j * flows.va_rad)
