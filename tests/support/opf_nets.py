"""A net with every kind of element that a dispatch meets, and pandapower's view of an answer."""

import numpy as np
import pandapower as pp

_CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"
_OVERHEAD = "149-AL1/24-ST1A 110.0"


def mixed_net():
    """Its indices have gaps. Line 13 is congested, and line 16 is open at one end."""
    net = pp.create_empty_network(sn_mva=10)
    for index, kv in {10: 110, 11: 110, 12: 110, 13: 110, 20: 20, 21: 20, 22: 20, 30: 10}.items():
        pp.create_bus(net, kv, index=index, min_vm_pu=0.95, max_vm_pu=1.06)
    pp.create_switch(net, 12, 13, "b")
    wide = {"min_q_mvar": -60, "max_q_mvar": 60, "controllable": True, "min_p_mw": 0}
    pp.create_ext_grid(net, 10, vm_pu=1.02, va_degree=10, max_p_mw=150, **wide)
    pp.create_ext_grid(net, 11, vm_pu=1.01, max_p_mw=70, index=4, **wide)
    for index, (start, end, km, kind, percent) in {
        10: (10, 11, 20, _OVERHEAD, 100),
        11: (11, 12, 25, _OVERHEAD, 100),
        13: (10, 13, 15, _OVERHEAD, 45),
        14: (20, 21, 3, _CABLE, 100),
        15: (21, 22, 2, _CABLE, 100),
        16: (22, 20, 4, _CABLE, 100),
        17: (20, 22, 4, _CABLE, 100),
    }.items():
        pp.create_line(net, start, end, km, kind, index=index, max_loading_percent=percent)
    pp.create_switch(net, 22, 16, "l", closed=False)
    pp.create_switch(net, 11, 11, "l")
    pp.create_transformer3w(net, 12, 20, 30, "63/25/38 MVA 110/20/10 kV", max_loading_percent=90)
    pp.create_transformer(net, 11, 21, "25 MVA 110/20 kV", tap_pos=1, max_loading_percent=90)
    net.trafo["shift_degree"] = 0.0
    pp.create_switch(net, 11, 0, "t")
    pp.create_switch(net, 21, 0, "t")
    for bus, p_mw in {13: 55, 20: 14, 21: 8, 22: 9, 30: 22}.items():
        pp.create_load(net, bus, p_mw, p_mw / 4)
    pp.create_shunt(net, 30, q_mvar=-2)
    narrow = {"min_p_mw": 0, "min_q_mvar": -8, "max_q_mvar": 8}
    pp.create_gen(net, 30, 5, 1.0, max_p_mw=20, controllable=True, index=2, **narrow)
    pp.create_sgen(net, 22, 1, 0.2, controllable=False)
    pp.create_sgen(net, 22, 1, max_p_mw=8, controllable=True, scaling=0.5, **narrow)
    pp.create_sgen(net, 30, 1, max_p_mw=4, controllable=True, **narrow)
    for kind, index, points in (
        ("ext_grid", 0, [[0, 40, 20], [40, 150, 26]]),
        ("ext_grid", 4, [[0, 20, 24], [20, 70, 31]]),
        ("gen", 2, [[0, 10, 28], [10, 20, 45]]),
        ("sgen", 1, [[0, 4, 10], [4, 8, 40]]),
        ("sgen", 2, [[0, 2, 15], [2, 4, 50]]),
    ):
        pp.create_pwl_cost(net, index, kind, points)
    return net


def solved(case, solution):
    """The file that the case writes back, solved by pandapower with its usual settings."""
    net = pp.from_json_string(case.solved_files(solution)["solved.json"].decode())
    pp.runpp(net, numba=False)
    return net


def cost_of(net):
    """Of each element's own results: what a load or a DC line takes, and what the others give."""

    def powers(row):
        results, end = net[f"res_{row.et}"].loc[row.element], "_from" * (row.et == "dcline")
        return results[f"p{end}_mw"], results[f"q{end}_mvar"]

    total = 0.0
    for row in net.poly_cost.itertuples():
        p_mw, q_mvar = powers(row)
        total += np.polyval([row.cp2_eur_per_mw2, row.cp1_eur_per_mw, row.cp0_eur], p_mw)
        total += np.polyval([row.cq2_eur_per_mvar2, row.cq1_eur_per_mvar, row.cq0_eur], q_mvar)
    for row in net.pwl_cost.itertuples():
        power = powers(row)[row.power_type == "q"]
        total += row.points[0][0] * row.points[0][2]
        total += sum(slope * (np.clip(power, low, high) - low) for low, high, slope in row.points)
    return total


def worst_excess(net):
    """Over any limit of a solved net, in that limit's own unit."""
    excesses = [0.0]
    for tables, quantities in (
        (("bus",), ("vm_pu",)),
        (("line", "trafo", "trafo3w"), ("loading_percent",)),
        (("ext_grid", "gen", "sgen", "load", "storage"), ("p_mw", "q_mvar")),
    ):
        for table in tables:
            for quantity in quantities:
                values, limits = net[f"res_{table}"][quantity], net[table]
                excesses.extend(values - limits.get(f"max_{quantity}", np.inf))
                excesses.extend(limits.get(f"min_{quantity}", -np.inf) - values)
    return np.nanmax(excesses)
