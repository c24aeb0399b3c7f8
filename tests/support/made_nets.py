"""A pandapower net with everything that is modelled, and its solution by our own power flow."""

import json
from copy import deepcopy
from functools import cache

import numpy as np
import pandapower as pp

from hbmo_problems.grid.fast import PowerFlow
from hbmo_problems.grid.formats import read_network
from hbmo_problems.grid.network import island_labels, without_buses


def made_net():
    return deepcopy(_made_net())


@cache
def _made_net():
    net = pp.create_empty_network(sn_mva=10, f_hz=60)
    levels = {70: 110, 3: 110, 41: 20, 12: 20, 13: 20, 14: 20, 15: 20, 16: 20, 17: 20, 18: 20}
    for index, kv in (levels | {25: 10, 26: 10, 90: 0.4, 91: 0.4}).items():
        pp.create_bus(net, kv, index=index, min_vm_pu=0.9, max_vm_pu=1.1, in_service=index != 18)
    _add_branches(net)
    for index, bus, element, et, closed in (
        (9, 13, 14, "b", True),
        (2, 15, 17, "b", False),
        (11, 12, 8, "l", True),
        (12, 13, 8, "l", True),
        (13, 15, 21, "l", False),
        (14, 12, 22, "l", False),
        (15, 16, 22, "l", False),
        (20, 91, 6, "t", False),
        (21, 3, 4, "t", True),
        (30, 26, 1, "t3", False),
    ):
        pp.create_switch(net, bus, element, et, closed, index=index)
    pp.create_switch(net, 16, 17, "b", z_ohm=0.3, index=5)
    pp.create_ext_grid(net, 3, vm_pu=1.05, in_service=False, index=1)
    pp.create_ext_grid(net, 70, vm_pu=1.02, va_degree=10, index=4)
    limits = {"min_p_mw": 0, "max_p_mw": 6, "min_q_mvar": -8, "max_q_mvar": 8}
    pp.create_gen(net, 15, 2.5, vm_pu=1.01, scaling=0.8, index=7, controllable=True, **limits)
    pp.create_sgen(net, 16, 1.2, 0.2, scaling=0.5, index=3, controllable=True, **limits)
    pp.create_sgen(net, 14, 0.7, -0.1, scaling=0.9, index=1, controllable=False)
    for bus, p_mw in ((12, 3), (13, 1), (14, 2), (17, 1.5), (25, 4), (90, 0.2), (91, 0.1)):
        pp.create_load(net, bus, p_mw, p_mw / 3, scaling=1.1, index=100 - bus)
    pp.create_load(net, 12, 50, in_service=False)
    pp.create_shunt(net, 12, q_mvar=-0.4, p_mw=0.01, vn_kv=21, step=2, max_step=3, index=2)
    pp.create_poly_cost(net, 4, "ext_grid", 40, cp0_eur=5, cp2_eur_per_mw2=0.5)
    pp.create_poly_cost(net, 3, "sgen", 42)
    pp.create_pwl_cost(net, 7, "gen", [[1, 3, 30], [3, 6, 50]])
    return net


def _add_branches(net):
    for index, start, end, more in (
        (1, 70, 3, {"length_km": 20}),
        (5, 41, 12, {"parallel": 2, "df": 0.8, "g_us_per_km": 4}),
        (8, 12, 13, {}),
        (9, 14, 15, {}),
        (10, 15, 16, {}),
        (20, 41, 16, {"in_service": False}),
        (21, 41, 15, {}),
        (22, 12, 16, {}),
        (23, 17, 18, {}),
        (24, 13, 14, {}),
    ):
        figures = {"length_km": 2, "r_ohm_per_km": 0.2, "x_ohm_per_km": 0.3, "c_nf_per_km": 250}
        pp.create_line_from_parameters(
            net, start, end, max_i_ka=0.4, max_loading_percent=90, index=index, **figures | more
        )
    tap = {"tap_neutral": 0, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    common = {"shift_degree": 150, "max_loading_percent": 95, "vkr_percent": 0.4, **tap}
    for index, ends, sizes, more in (
        (4, (3, 41), (25, 115, 21, 12, 30), {"tap_side": "hv", "tap_pos": -2, "df": 0.9}),
        (2, (13, 90), (0.4, 20, 0.42, 5, 1), {"tap_side": "lv", "tap_pos": 1, "parallel": 2}),
        (6, (17, 91), (0.4, 20, 0.4, 6, 1), {}),
        (7, (16, 91), (0.4, 20, 0.4, 6, 1), {}),
    ):
        names = ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "pfe_kw")
        figures = dict(zip(names, sizes, strict=True)) | common | more
        pp.create_transformer_from_parameters(net, *ends, i0_percent=0.5, index=index, **figures)
    net.trafo["leakage_resistance_ratio_hv"] = [0.2, 0.5, 0.5, 0.5]
    net.trafo["leakage_reactance_ratio_hv"] = [0.7, 0.5, 0.5, 0.5]
    for index, buses, side in ((3, (70, 12, 25), "hv"), (1, (3, 41, 26), "mv")):
        pp.create_transformer3w_from_parameters(
            *(net, *buses, 110, 20, 10.5, 30, 20, 15, 10, 11, 12, 0.3, 0.31, 0.32, 25, 0.4),
            shift_mv_degree=150,
            shift_lv_degree=30,
            tap_side=side,
            tap_pos=1,
            max_loading_percent=80,
            index=index,
            **tap,
        )


def our_voltages(network):
    """At the network's own set points, an island at a time, each from its source's angle."""
    buses, generators = network.buses, network.generators
    injection_pu = -buses.load_pu
    np.add.at(injection_pu, generators.bus, generators.output_pu * generators.in_service)
    load_pu, is_static = buses.load_pu.copy(), generators.in_service & ~generators.holds_voltage
    np.subtract.at(load_pu, generators.bus, generators.output_pu * is_static)
    vm_pu = np.zeros(len(buses.ids))
    vm_pu[generators.bus[generators.holds_voltage]] = generators.vm_pu[generators.holds_voltage]
    voltage_pu, islands = np.zeros(len(buses.ids), complex), island_labels(network)
    for source in np.flatnonzero(buses.is_reference):
        flow = PowerFlow(without_buses(network, islands != islands[source]), source)
        flows = flow.solve(injection_pu[None], vm_pu[None, flow.held_buses], load_pu=load_pu[None])
        assert flows.converged.all()
        voltage_pu += flows.vm_pu[0] * np.exp(1j * flows.va_rad[0])
    return voltage_pu


def solved(net):
    pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-10, max_iteration=30)
    return net


def largest_difference_pu(network, voltage_pu, net):
    """From the voltages in a solved net, whose angles count from its first external grid's."""
    grid = net.ext_grid[net.ext_grid.in_service].iloc[0]
    results, position = net.res_bus.fillna(0), network.buses.positions()
    theirs = results.vm_pu * np.exp(1j * np.radians(results.va_degree - grid.va_degree))
    return np.abs(voltage_pu[[position[bus] for bus in results.index]] - theirs.to_numpy()).max()


@cache
def made_text():
    return pp.to_json(made_net())


def edited_text(edits):
    """The made net's JSON with these cells set: (table, row, column, value). New rows follow."""
    root = json.loads(made_text())
    for name, row, column, value in edits:
        entry = root["_object"].setdefault(name, dict(root["_object"]["ward"]))
        table = json.loads(entry["_object"])
        if row == len(table["index"]):
            table["index"].append(500 + row)
            table["data"].append([None] * len(table["columns"]))
        if column not in table["columns"]:
            table["columns"].append(column)
            table["data"] = [[*cells, None] for cells in table["data"]]
        table["data"][row][table["columns"].index(column)] = value
        entry["_object"] = json.dumps(table)
    return json.dumps(root)


def read_saved(folder, content, name="net.json", **options):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_network(path, **{"costs": True} | options)
