"""PYPOWER's interior-point solver, on a network with polynomial costs."""

import time
import warnings

import numpy as np
from pypower.api import opf, ppoption

# PYPOWER fails where no branch is rated, and its start is the middle of each range.
_NO_LIMIT_PU = 1e3
_OPTIONS = ppoption(VERBOSE=0, OUT_ALL=0)


def pypower_tables(network):
    buses, branches, generators = network.buses, network.branches, network.generators

    def table(width, *columns):
        given = np.column_stack(np.broadcast_arrays(*columns)).astype(float)
        return np.pad(given, ((0, 0), (0, width - len(columns))))

    def mva(*per_unit):
        return [np.clip(each, -_NO_LIMIT_PU, _NO_LIMIT_PU) * network.base_mva for each in per_unit]

    load, shunt, output = buses.load_pu, buses.shunt_pu, generators.output_pu
    kind = np.ones(len(load))
    kind[generators.bus[generators.in_service]] = 2
    kind[buses.is_reference], kind[~buses.in_service] = 3, 4
    angles = np.degrees([branches.angle_min_rad, branches.angle_max_rad]).clip(-360, 360)
    terms = max(len(cost.coefficients) for cost in generators.costs)
    costs = [np.pad(c.coefficients, (terms - len(c.coefficients), 0)) for c in generators.costs]
    return {
        "version": "2",
        "baseMVA": network.base_mva,
        "bus": table(
            *(13, np.arange(len(load)) + 1, kind),
            *mva(load.real, load.imag, shunt.real, shunt.imag),
            *(1, 1, 0, buses.base_kv, 1, buses.vmax_pu, buses.vmin_pu),
        ),
        "gen": table(
            *(21, generators.bus + 1),
            *mva(output.real, output.imag, generators.qmax_pu, generators.qmin_pu),
            *(generators.vm_pu, network.base_mva, generators.in_service),
            *mva(generators.pmax_pu, generators.pmin_pu),
        ),
        "branch": table(
            *(13, branches.from_bus + 1, branches.to_bus + 1),
            *(branches.impedance_pu.real, branches.impedance_pu.imag, branches.charging_pu.imag),
            *(*mva(branches.rating_pu), 0, 0, branches.ratio, np.degrees(branches.shift_rad)),
            *(branches.in_service, *angles),
        ),
        "gencost": table(4 + terms, 2, 0, 0, terms, *np.transpose(costs)),
    }


def interior_point(network):
    """The least cost, or None if the solver fails, and its CPU seconds."""
    tables, began = pypower_tables(network), time.process_time()
    with warnings.catch_warnings(action="ignore"):
        result = opf(tables, _OPTIONS)
    return (float(result["f"]) if result["success"] else None), time.process_time() - began
