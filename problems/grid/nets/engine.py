"""A net's own elements in pandapower: their per-unit figures, and their power flow.

Buses are numbered by their rows, since pandapower takes memory in proportion to the largest index.
"""

from collections.abc import Iterable, Iterator
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.converter.pypower import to_ppc
from pandapower.pypower import idx_brch, idx_bus

from hbmo.arrays import ComplexArray, FloatArray
from hbmo_problems.grid.nets.checks import Options
from hbmo_problems.grid.nets.elements import Tables
from hbmo_problems.grid.pandapower_calls import converges, empty_net, silence_pandapower

_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar", "min_vm_pu", "max_vm_pu")
_FILLERS = {"f": np.nan, "b": False, "O": None}


class Sections(NamedTuple):
    """Lines, then transformers, then all hv, mv and lv windings of those with three."""

    impedance_pu: ComplexArray
    charging_pu: ComplexArray
    skew_pu: ComplexArray
    ratio: FloatArray
    shift_rad: FloatArray


class State(NamedTuple):
    """Branches are ordered as `Sections`, and followed by the switches with an impedance."""

    bus_pu: ComplexArray
    end_pu: ComplexArray
    end_mva: ComplexArray
    """Like `end_pu`, a row for the from ends and one for the to ends."""
    output_mva: dict[str, ComplexArray]
    """By table of generators."""


def per_unit_sections(tables: Tables, options: Options) -> Sections:
    names = ("bus", "line", "trafo", "trafo3w")
    net = _net(tables, options, names)
    for name in names:
        net[name]["in_service"] = True
    pp.create_ext_grid(net, 0)
    with np.errstate(all="ignore"):
        case = to_ppc(net, **_model(options), check_connectivity=False, init="flat", mode="pf")
    branch = case["branch"].real
    none = np.zeros(len(branch))
    skew = (case.get("branch_g_asym", none) + 1j * case.get("branch_b_asym", none)) / 2
    return Sections(
        impedance_pu=_complex(branch, idx_brch.BR_R, idx_brch.BR_X),
        charging_pu=case.get("branch_g", none) + 1j * branch[:, idx_brch.BR_B] + skew,
        skew_pu=skew,
        ratio=branch[:, idx_brch.TAP],
        shift_rad=np.radians(branch[:, idx_brch.SHIFT]),
    )


def solve(
    tables: Tables, options: Options, dispatched_mw: dict[int, float], mismatch_pu: float
) -> State | None:
    """The external grids at the rows in `dispatched_mw` act as generators of that output."""
    net = _net(tables, options, tables)
    net.ext_grid["slack_weight"] = 1.0
    net.gen["slack_weight"] = net.gen["slack"].astype(float)
    # The limits are not enforced, but pandapower's default of 1e9 would cost the MVAr digits.
    net.gen["min_q_mvar"], net.gen["max_q_mvar"] = -options.sn_mva, options.sn_mva
    stand_ins = {}
    for row, p_mw in dispatched_mw.items():
        bus, vm_pu = net.ext_grid.bus[row], net.ext_grid.vm_pu[row]
        net.ext_grid.loc[row, "in_service"] = False
        stand_ins[row] = pp.create_gen(
            net, bus, p_mw, vm_pu, min_q_mvar=-options.sn_mva, max_q_mvar=options.sn_mva
        )
    with np.errstate(all="ignore"):
        starts = _starts(net, options, mismatch_pu)
        if not any(converges(net, mismatch_pu, init=start, **_model(options)) for start in starts):
            return None
    output_mva = {
        name: np.nan_to_num(net[f"res_{name}"].p_mw + 1j * net[f"res_{name}"].q_mvar)
        for name in ("ext_grid", "gen", "sgen")
    }
    output_mva["ext_grid"][list(stand_ins)] = output_mva["gen"][list(stand_ins.values())]
    # pandapower's result tables leave out the flows at a star point.
    bus, branch = net["_ppc"]["bus"], net["_ppc"]["branch"].real
    ends = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].T.astype(np.int64)
    flows = [(idx_brch.PF, idx_brch.QF), (idx_brch.PT, idx_brch.QT)]
    return State(
        bus_pu=_phasors(net.res_bus.vm_pu, net.res_bus.va_degree),
        end_pu=_phasors(bus[:, idx_bus.VM], bus[:, idx_bus.VA])[ends],
        end_mva=np.nan_to_num([_complex(branch, *columns) for columns in flows]),
        output_mva=output_mva,
    )


def _starts(net: Any, options: Options, mismatch_pu: float) -> Iterator[str]:
    """A line without reactance defeats the DC start, and a phase shift misleads the flat one."""
    yield "dc"
    reactance = net.line.x_ohm_per_km.copy()
    if (reactance == 0).any():
        net.line["x_ohm_per_km"] = reactance.mask(reactance == 0, net.line.r_ohm_per_km / 100)
        is_near = converges(net, mismatch_pu, init="dc", **_model(options))
        net.line["x_ohm_per_km"] = reactance
        if is_near:
            yield "results"
    yield "flat"


def decoded(text: str) -> Any:
    """The net in a text that `Document` has accepted."""
    silence_pandapower()
    return pp.from_json_string(text, convert=True, ignore_version_conflicts=True)


def encoded(net: Any) -> str:
    return str(pp.to_json(net))


def _net(tables: Tables, options: Options, names: Iterable[str]) -> Any:
    silence_pandapower()
    net = deepcopy(empty_net())
    net.sn_mva, net.f_hz = options.sn_mva, options.f_hz
    for name in names:
        usual = {column: _FILLERS.get(kind.kind) for column, kind in net[name].dtypes.items()}
        own = {key: cells for key, cells in tables[name].columns.items() if key not in _LIMITS}
        net[name] = pd.DataFrame(usual | own, index=range(len(tables[name])))
    return net


def _model(options: Options) -> dict[str, Any]:
    names = ("trafo_model", "calculate_voltage_angles", "switch_rx_ratio")
    return {name: getattr(options, name) for name in names}


def _complex(table: FloatArray, real: int, imaginary: int) -> ComplexArray:
    return np.asarray(table[:, real] + 1j * table[:, imaginary], np.complex128)


def _phasors(vm_pu: Any, va_degree: Any) -> ComplexArray:
    return np.asarray(np.nan_to_num(vm_pu * np.exp(1j * np.radians(va_degree))), np.complex128)
