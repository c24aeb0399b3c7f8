"""Checks the rows of a case's tables and turns them into a network in per unit."""

from dataclasses import replace

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, IntArray
from hbmo_problems.grid.findings import Findings
from hbmo_problems.grid.matpower.columns import NUMBER_OF
from hbmo_problems.grid.matpower.costs import costs_of_table
from hbmo_problems.grid.matpower.table import Table, Tables
from hbmo_problems.grid.network import Branches, Buses, Generators, Network

_LARGEST_BUS_NUMBER = 1e15
_FULL_TURN_DEGREES = 360


@np.errstate(all="ignore")
def network_of_tables(tables: Tables, findings: Findings) -> Network:
    buses = _buses(tables.bus, tables.base_mva)
    generators = _generators(tables, buses)
    branches = _branches(tables.branch, buses, tables.base_mva)
    if tables.conductance_pu is not None and tables.skew_pu is not None:
        charging_pu = branches.charging_pu + tables.conductance_pu + tables.skew_pu
        branches = replace(branches, charging_pu=charging_pu, charging_skew_pu=tables.skew_pu)
    findings.raise_faults()
    return Network(tables.base_mva, buses, branches, generators)


def _buses(bus: Table, base_mva: float) -> Buses:
    numbers, kind = bus["BUS_I"], bus["BUS_TYPE"]
    is_whole = (numbers == np.floor(numbers)) & (numbers >= 0) & (numbers < _LARGEST_BUS_NUMBER)
    bus.refuse(~is_whole, lambda _: "needs a number that is whole, not negative and below 1e15.")
    is_repeat = is_whole.copy()
    is_repeat[np.unique(numbers, return_index=True)[1]] = False
    bus.refuse(is_repeat, lambda _: "is listed more than once. Give each bus its own number.")
    bus.refuse(
        ~np.isin(kind, (1, 2, 3, 4)),
        lambda row: (
            f"has BUS_TYPE = {kind[row]:g}. Write 1 (load), 2 (generator), 3 (reference) or "
            "4 (out of service)."
        ),
    )
    in_service = kind != NUMBER_OF["NONE"]
    load_pu = _complex(bus, "PD", "QD", in_service) / base_mva
    bus.warn(
        ~in_service & (load_pu != 0),
        lambda _: "is out of service (type 4), so its load is not served.",
    )
    return Buses(
        ids=np.where(is_whole, numbers, -1).astype(np.int64),
        in_service=in_service,
        is_reference=kind == NUMBER_OF["REF"],
        base_kv=np.maximum(bus.finite("BASE_KV", used=False), 0.0),
        load_pu=load_pu,
        shunt_pu=_complex(bus, "GS", "BS", in_service) / base_mva,
        vmin_pu=bus.limit("VMIN", -np.inf, in_service),
        vmax_pu=bus.limit("VMAX", np.inf, in_service),
    )


def _generators(tables: Tables, buses: Buses) -> Generators:
    gen, base_mva = tables.gen, tables.base_mva
    bus = _bus_positions(gen, "GEN_BUS", "is at", buses)
    in_service = (gen.finite("GEN_STATUS") > 0) & buses.in_service[bus]
    gen.refuse(
        in_service & _is_cut_by_capability_curve(gen),
        lambda _: (
            "has a capability curve (columns 11 to 16), which is not modelled. Set these columns "
            "to 0, and narrow QMIN and QMAX to what the curve allows."
        ),
    )
    return Generators(
        ids=np.arange(1, len(gen) + 1),
        in_service=in_service,
        bus=bus,
        output_pu=_complex(gen, "PG", "QG", in_service) / base_mva,
        vm_pu=gen.finite("VG", in_service),
        pmin_pu=gen.limit("PMIN", -np.inf, in_service) / base_mva,
        pmax_pu=gen.limit("PMAX", np.inf, in_service) / base_mva,
        qmin_pu=gen.limit("QMIN", -np.inf, in_service) / base_mva,
        qmax_pu=gen.limit("QMAX", np.inf, in_service) / base_mva,
        costs=costs_of_table(tables.gencost, in_service),
    )


def _is_cut_by_capability_curve(gen: Table) -> BoolArray:
    """Whether the curve's sloped sides take anything from the box of the P and Q limits."""
    is_cut = np.zeros(len(gen), dtype=bool)
    for side, outwards in (("MAX", 1), ("MIN", -1)):
        slope = (gen[f"QC2{side}"] - gen[f"QC1{side}"]) / (gen["PC2"] - gen["PC1"])
        for p_mw in (gen["PMIN"], gen["PMAX"]):
            q_mvar = gen[f"QC1{side}"] + np.where(slope == 0, 0, slope * (p_mw - gen["PC1"]))
            is_cut |= outwards * (gen[f"Q{side}"] - q_mvar) > 1e-9
    return is_cut & (gen["PC1"] != gen["PC2"])


def _branches(branch: Table, buses: Buses, base_mva: float) -> Branches:
    from_bus = _bus_positions(branch, "F_BUS", "starts at", buses)
    to_bus = _bus_positions(branch, "T_BUS", "ends at", buses)
    # An open branch is checked too, since reconfiguration may close it.
    can_close = buses.in_service[from_bus] & buses.in_service[to_bus]
    in_service = (branch.finite("BR_STATUS") > 0) & can_close
    ratio, shift_degrees = branch.finite("TAP", can_close), branch.finite("SHIFT", can_close)
    rating_mva = branch.limit("RATE_A", np.inf, can_close)
    _check_branches(branch, in_service, can_close)
    angle_min = branch.limit("ANGMIN", -np.inf, can_close)
    angle_max = branch.limit("ANGMAX", np.inf, can_close)
    is_unbounded = (angle_min == 0) & (angle_max == 0)
    angle_min[is_unbounded | (angle_min <= -_FULL_TURN_DEGREES)] = -np.inf
    angle_max[is_unbounded | (angle_max >= _FULL_TURN_DEGREES)] = np.inf
    if branch.values.shape[1] < NUMBER_OF["ANGMAX"]:
        angle_max[:] = np.inf
    from_kv, to_kv = buses.base_kv[from_bus], buses.base_kv[to_bus]
    joins_levels = (from_kv != to_kv) & (from_kv > 0) & (to_kv > 0)
    return Branches(
        ids=np.arange(1, len(branch) + 1),
        in_service=in_service,
        from_bus=from_bus,
        to_bus=to_bus,
        impedance_pu=_complex(branch, "BR_R", "BR_X", can_close),
        charging_pu=np.asarray(1j * branch.finite("BR_B", can_close), dtype=np.complex128),
        ratio=np.where(ratio > 0, ratio, 1.0),
        shift_rad=np.radians(shift_degrees),
        is_transformer=(ratio != 0) | (shift_degrees != 0) | joins_levels,
        rating_pu=np.where(rating_mva > 0, rating_mva / base_mva, np.inf),
        angle_min_rad=np.radians(angle_min),
        angle_max_rad=np.radians(angle_max),
    )


def _check_branches(branch: Table, in_service: BoolArray, can_close: BoolArray) -> None:
    branch.refuse(
        in_service & (branch["F_BUS"] == branch["T_BUS"]),
        lambda row: f"joins bus {branch['F_BUS'][row]:.15g} to itself. Mend one end, or remove it.",
    )
    branch.refuse(
        in_service & (branch["BR_R"] == 0) & (branch["BR_X"] == 0),
        lambda _: "has zero impedance. Merge its two buses, or give it a BR_X such as 1e-5.",
    )
    branch.refuse(
        can_close & (branch["TAP"] < 0),
        lambda row: f"has TAP = {branch['TAP'][row]:g}. Write a positive ratio, or 0 for a line.",
    )
    branch.refuse(
        can_close & (branch["RATE_A"] < 0),
        lambda row: f"has RATE_A = {branch['RATE_A'][row]:g}. Write its MVA, or 0 for no limit.",
    )


def _complex(table: Table, real: str, imaginary: str, used: BoolArray) -> ComplexArray:
    return np.asarray(table.finite(real, used) + 1j * table.finite(imaginary, used), np.complex128)


def _bus_positions(table: Table, column: str, relation: str, buses: Buses) -> IntArray:
    numbers = table[column]
    position_of = {number: position for position, number in enumerate(buses.ids.tolist())}
    positions = np.array([position_of.get(number, -1) for number in numbers.tolist()], np.int64)
    table.refuse(
        positions < 0,
        lambda row: (
            f"{relation} bus {numbers[row]:.15g}, which is not in the bus table. Mend the number, "
            "or add the bus."
        ),
    )
    return positions
