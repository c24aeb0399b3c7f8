"""Our networks in lightsim2grid. Importing this skips a test where that is not installed."""

import numpy as np
import pytest

lightsim = pytest.importorskip("lightsim2grid.lightsim2grid_cpp")
_networks = pytest.importorskip("lightsim2grid.network")


def matpower_tables(model, solution):
    network, base_mva = model.network, model.network.base_mva
    buses, branches, generators = network.buses, network.branches, network.generators

    def table(*columns):
        return np.column_stack(np.broadcast_arrays(*columns)).astype(float)

    kind = np.ones(len(buses.ids))
    kind[generators.bus] = 2
    kind[generators.bus[model.slack]] = 3
    load, shunt, z = buses.load_pu * base_mva, buses.shunt_pu * base_mva, branches.impedance_pu
    powers = load.real, load.imag, shunt.real, shunt.imag
    set_points = solution["p_mw"], 0, 999, -999, solution["vm_pu"]
    ends = branches.from_bus + 1, branches.to_bus + 1
    taps = np.where(branches.is_transformer, branches.ratio, 0), np.degrees(branches.shift_rad)
    charging = branches.charging_pu.imag
    return {
        "baseMVA": base_mva,
        "bus": table(np.arange(len(kind)) + 1, kind, *powers, 1, 1, 0, 100, 1, 1.1, 0.9),
        "gen": table(generators.bus + 1, *set_points, base_mva, 1, 9999, 0),
        "branch": table(*ends, z.real, z.imag, charging, 100, 0, 0, *taps, 1, -360, 360),
    }


def lightsim_grid(tables, algorithm):
    grid = _networks.init_from_matpower(tables)
    grid.change_algorithm(getattr(lightsim.AlgorithmType, algorithm))
    return grid
