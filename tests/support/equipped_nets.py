"""A net with storage, motors, wards, impedances, DC lines, tables of steps, and controllers."""

from copy import deepcopy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import control
from pandapower.timeseries import DFData

from support.random_nets import empty_net

_MVAR = {"min_q_mvar": -30, "max_q_mvar": 30}


def equipped_net():
    """Buses 0 to 4 are a 110 kV ring, 5 to 7 are at 20 kV, and a switch joins 7 and 8."""
    return deepcopy(_equipped_net())


@cache
def _equipped_net():
    net = empty_net()
    net.sn_mva = 10
    pp.create_buses(net, 9, [110] * 5 + [20] * 4, min_vm_pu=0.92, max_vm_pu=1.08)
    for start, end in ((0, 1), (1, 2), (2, 3), (3, 0), (0, 4), (1, 3)):
        pp.create_line(net, start, end, 20, "149-AL1/24-ST1A 110.0", max_loading_percent=100)
    for start, end in ((5, 6), (6, 7), (7, 5)):
        pp.create_line(net, start, end, 3, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_switch(net, 7, 8, "l", closed=False)
    pp.create_switch(net, 7, 8, "b")
    pp.create_impedance(net, 4, 2, 0.02, 0.08, 100, rtf_pu=0.025, xtf_pu=0.07, bf_pu=0.002)
    pp.create_impedance(net, 4, 1, 0.02, 0.08, 100, in_service=False)
    _add_stepped_elements(net)
    _add_loads(net)
    _add_units(net)
    _add_what_no_power_flow_reads(net)
    return net


def _add_stepped_elements(net):
    pp.create_transformer(net, 2, 5, "40 MVA 110/20 kV", tap_pos=-1)
    net.trafo = net.trafo.assign(
        tap_dependency_table=True, id_characteristic_table=0, tap_changer_type="Tabular"
    )
    steps = {"id_characteristic": 0, "step": [-1, 0, 1]}
    net["trafo_characteristic_table"] = pd.DataFrame(
        steps
        | {"voltage_ratio": [0.97, 1, 1.02], "angle_deg": [0.5, 0, -1]}
        | {"vk_percent": [14.0, 16, 17], "vkr_percent": [0.3, 0.34, 0.4]}
    )
    pp.create_shunt(net, 6, -9, step=1, step_dependency_table=True, id_characteristic_table=0)
    pp.create_shunt(net, 1, -1, step=2, max_step=2)
    net["shunt_characteristic_table"] = pd.DataFrame(
        steps | {"q_mvar": [0.5, 0, -1.5], "p_mw": [0.0, 0, 0.01]}
    )


def _add_loads(net):
    varying = {"const_z_p_percent": 50, "const_i_p_percent": 20, "const_i_q_percent": 70}
    for bus, p_mw in ((0, 5), (1, 20), (2, 30), (6, 4), (8, 3)):
        pp.create_load(net, bus, p_mw, p_mw / 4, **varying)
    pp.create_load(net, 7, 1, 0.2, const_z_q_percent=100)
    pp.create_load(net, 6, 1, 0.3, scaling=0.5)
    pp.create_sgen(net, 6, 1.5, 0.1, controllable=False)
    pp.create_storage(net, 7, -0.8, 5, q_mvar=0.1, scaling=0.9, controllable=False)
    pp.create_motor(net, 5, 1.2, 0.85, efficiency_percent=93, loading_percent=80)
    pp.create_asymmetric_load(net, 5, 0.1, 0.2, 0.3, q_a_mvar=0.1)
    pp.create_ward(net, 3, 6, 1, 2, -1)
    pp.create_xward(net, 3, 1, 1, 1, 1, 1, 30, 1.0, in_service=False)
    pp.create_xward(net, 3, 2, 0.5, 1, 0.5, 3, 60, 1.01)


def _add_units(net):
    own = {"controllable": True, "min_p_mw": 0, **_MVAR}
    pp.create_ext_grid(net, 0, 1.02, max_p_mw=120, **own)
    pp.create_gen(net, 1, 15, 1.02, max_p_mw=60, **own)
    pp.create_gen(net, 2, 10, 1.01, max_p_mw=40, **own)
    small = {"controllable": True, "min_q_mvar": -1, "max_q_mvar": 1}
    pp.create_load(net, 6, 1, 0.1, min_p_mw=0.5, max_p_mw=3, scaling=0.8, index=20, **small)
    pp.create_storage(net, 6, 0, 9, min_p_mw=-2, max_p_mw=1, index=5, **small)
    mvar = {f"{key[:6]}{end}_mvar": mvar for key, mvar in _MVAR.items() for end in ("from", "to")}
    pp.create_dcline(net, 4, 2, 8, 1.5, 0.1, 1.02, 1.01, max_p_mw=25, **mvar)
    pp.create_poly_cost(net, 0, "ext_grid", 30, cp2_eur_per_mw2=0.1, cq2_eur_per_mvar2=0.05)
    pp.create_poly_cost(net, 0, "gen", 33, cp2_eur_per_mw2=0.1, cq1_eur_per_mvar=0.4)
    pp.create_poly_cost(net, 1, "gen", 36, cp2_eur_per_mw2=0.1, cq2_eur_per_mvar2=0.02)
    pp.create_poly_cost(net, 20, "load", -40, cp2_eur_per_mw2=1, cq1_eur_per_mvar=-0.5)
    pp.create_pwl_cost(net, 5, "storage", [[-2, 0, -34], [0, 1, -20]])
    pp.create_poly_cost(net, 0, "dcline", 0.05)


def _add_what_no_power_flow_reads(net):
    profile = pd.DataFrame({"town": np.linspace(5, 9, 4)})
    control.DiscreteTapControl(net, 0, 0.8, 0.81)
    control.ConstControl(net, "load", "p_mw", [1], "town", DFData(profile))
    control.SplineCharacteristic(net, [0, 1, 2], [1, 2, 4])
    pp.create_group(net, ["bus"], [[1, 2]], name="north")
    net.bus["geo"] = '{"coordinates": [1.0, 2.0], "type": "Point"}'
    net.load["profile"] = "town"
    net["profiles"] = {"load": profile}
    net["inspections"] = pd.DataFrame({"bus": [1], "note": ["rusty"]})
