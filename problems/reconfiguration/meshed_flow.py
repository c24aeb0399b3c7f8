"""The quick power flow that orders switching steps: the implicit Z-bus method.

Unlike the search's sweep it takes loops, joined sources and dark buses.
"""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from hbmo_problems.grid.network import Flow, Network, island_labels

_LEAST_STEP_PU = 1e-9
_MOST_ITERATIONS = 200


@np.errstate(all="ignore")
def meshed_flow(network: Network, sources_pu: Mapping[int, complex]) -> Flow | None:
    """With these voltages held at these buses. None if it does not converge."""
    buses, branches, size = network.buses, network.branches, len(network.buses.ids)
    on, islands = np.flatnonzero(branches.in_service), island_labels(network)
    near, far, series = branches.from_bus[on], branches.to_bus[on], 1 / branches.impedance_pu[on]
    turns = np.exp(-1j * branches.shift_rad[on]) / branches.ratio[on]
    at_from, at_to = (charging[on] for charging in branches.end_charging_pu)
    y_ff, y_ft = (series + at_from) * abs(turns) ** 2, -series * turns.conj()
    y_tf, y_tt = -series * turns, series + at_to
    every = np.arange(size)
    places = np.r_[near, near, far, far, every], np.r_[near, far, near, far, every]
    admittance = coo_array((np.r_[y_ff, y_ft, y_tf, y_tt, buses.shunt_pu], places)).tocsr()

    voltage, held = np.zeros(size, np.complex128), list(sources_pu)
    voltage[held] = list(sources_pu.values())
    free = np.flatnonzero(np.isin(islands, islands[held]) & (voltage == 0))
    try:
        solve = splu(admittance[free][:, free].tocsc()).solve
    except RuntimeError:
        return None
    latest = no_load = solve(-(admittance @ voltage)[free])
    for _ in range(_MOST_ITERATIONS):
        earlier, latest = latest, no_load - solve((buses.load_pu[free] / latest).conj())
        if abs(latest - earlier).max(initial=0) < _LEAST_STEP_PU:
            break
    else:
        return None

    voltage[free] = latest
    from_pu, to_pu = np.zeros((2, len(branches.ids)), np.complex128)
    from_pu[on] = voltage[near] * (y_ff * voltage[near] + y_ft * voltage[far]).conj()
    to_pu[on] = voltage[far] * (y_tf * voltage[near] + y_tt * voltage[far]).conj()
    generation_pu = np.zeros(size, np.complex128)
    generation_pu[held] = (voltage * (admittance @ voltage).conj() + buses.load_pu)[held]
    base_mva = network.base_mva
    return Flow(voltage, base_mva * generation_pu, base_mva * from_pu, base_mva * to_pu)
