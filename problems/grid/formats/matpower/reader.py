"""The reader of a MATPOWER case: it checks the fields and rows, and gives a network in per unit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import count
from typing import Any

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from hbmo_problems.errors import InputError
from hbmo_problems.generators.model import Cost, PiecewiseCost, PolynomialCost, mirrored
from hbmo_problems.grid.formats.findings import Findings, first_messages, printable
from hbmo_problems.grid.formats.matpower.interpreter import (
    DC_NUMBER_OF,
    NUMBER_OF,
    VERSION_1,
    CaseStruct,
    MatlabValue,
    Origin,
    follow_statements,
)
from hbmo_problems.grid.formats.matpower.tokens import StatementError
from hbmo_problems.grid.network import Branches, Buses, DcLine, Generators, Network, named
from hbmo_problems.limits import BUSES

_LARGEST_FIGURE = 1e100
_LONGEST_QUOTE = 100
_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_SHUNT_PARTS = ("branch_g", "branch_g_asym", "branch_b_asym")
_USED = (*_REQUIRED, "version", "gencost", "dcline", "dclinecost", *_SHUNT_PARTS)
_ELEMENT_AND_FEWEST_COLUMNS = {
    "bus": ("bus", 13),
    "gen": ("generator", 10),
    "branch": ("branch", 11),
    "gencost": ("gencost row", 4),
    "dcline": ("DC line", 3),
    "dclinecost": ("dclinecost row", 4),
}
_DESCRIPTIVE = (
    *("areas", "bus_name", "gen_name", "branch_name", "gentype", "genfuel", "name"),
    *("bus_coords", "bus_geo", "et", "f", "iterations", "success", "internal"),
)
_NOT_MODELLED = {
    name: what
    for what, names in {
        "user constraints": "A l u",
        "user costs": "N H Cw fparm",
        "user variables": "z0 zl zu",
        "user constraints or callbacks": "user_constraints userfcn",
        "interface flow limits": "if",
        "reserve requirements": "reserves",
        "soft limits": "softlims",
        "DC grids": "busdc convdc branchdc dcbus dcconv dcbranch bus_dc branch_dc source_dc vsc",
        "FACTS devices": "svc ssc tcsc",
        "impedances that differ by direction": "branch_r_asym branch_x_asym",
        "three-phase elements": "bus3p gen3p line3p load3p xfmr3p shunt3p buslink",
        "storage units": "storage",
        "switches": "switch",
    }.items()
    for name in names.split()
}
_LARGEST_BUS_NUMBER = 1e15
_FULL_TURN_DEGREES = 360
_FIRST_FIGURE = NUMBER_OF["COST"] - 1
_FREE = PolynomialCost((0.0,))


@dataclass(frozen=True)
class _CaseTable:
    element: str
    """What one row is, such as `branch`."""
    values: FloatArray
    row_lines: tuple[int, ...]
    findings: Findings

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, column: str) -> FloatArray:
        """Zeros for an optional column that the file leaves out."""
        number = (DC_NUMBER_OF if self.element == "DC line" else NUMBER_OF)[column]
        if number > self.values.shape[1]:
            return np.zeros(len(self))
        return self.values[:, number - 1].copy()

    def finite(self, column: str, used: BoolArray | bool = True) -> FloatArray:
        """A column that must be finite in the rows that are used. Elsewhere 0 stands in."""
        values = self[column]
        is_finite = np.abs(values) < _LARGEST_FIGURE
        self.refuse(
            used & ~is_finite,
            lambda row: f"has {column} = {values[row]:g}. Write a number of ordinary size.",
        )
        return np.where(is_finite, values, 0.0)

    def limit(self, column: str, absent: float, used: BoolArray) -> FloatArray:
        values = self[column]
        self.refuse(
            used & np.isnan(values),
            lambda _: f"has {column} = NaN. Write a number, or Inf for no limit.",
        )
        return np.where(np.isfinite(values), values, absent)

    def refuse(self, rows: BoolArray, fault: Callable[[int], str]) -> None:
        self._report(rows, fault, self.findings.refuse)

    def warn(self, rows: BoolArray, remark: Callable[[int], str]) -> None:
        self._report(rows, remark, self.findings.warn)

    def _report(
        self, rows: BoolArray, text: Callable[[int], str], add: Callable[[str, int | None], None]
    ) -> None:
        for row, words in first_messages(rows, text):
            number = self.values[row, 0] if self.element == "bus" else row + 1
            message = f"{self.element} {number:.15g} {words}"
            add(message, self.row_lines[row] if self.row_lines else None)


@dataclass(frozen=True)
class _CaseTables:
    base_mva: float
    bus: _CaseTable
    gen: _CaseTable
    branch: _CaseTable
    gencost: _CaseTable
    """Without rows where the file has no costs."""
    dcline: _CaseTable
    dclinecost: _CaseTable
    conductance_pu: FloatArray | None = None
    skew_pu: ComplexArray | None = None
    """With `conductance_pu`, what pandapower's `to_mpc` adds to each branch's shunt admittance."""


def case_of_text(text: str, source: str) -> CaseStruct:
    try:
        return follow_statements(text)
    except StatementError as error:
        line = text.split("\n", error.line)[error.line - 1]
        quote = printable(" ".join(line.split()), _LONGEST_QUOTE)
        raise InputError(f"{source}, line {error.line}: cannot follow `{quote}`: {error}") from None


def network_of_case(
    case: CaseStruct, source: str, *, costs: bool
) -> tuple[Network, tuple[str, ...]]:
    findings = Findings(source)
    if case.unreached_line:
        findings.warn("all from here on follows a `return`, and is not used.", case.unreached_line)
    if not costs:
        priced = ("gencost", "dclinecost")
        case = replace(case, fields={k: v for k, v in case.fields.items() if k not in priced})
    tables = _tables_of_case(case, findings)
    network = _network_of_tables(tables, findings)
    generators = network.generators
    if costs:
        generators = _with_power_factors(generators, findings)
    else:
        # In a power flow, unlike a dispatch, a generator on a load bus gives its set P and Q.
        is_load_bus = tables.bus["BUS_TYPE"] == 1
        is_load_bus[generators.bus[len(tables.gen) :]] = False
        generators = replace(generators, is_static=is_load_bus[generators.bus])
        generators = _with_one_voltage_a_bus(generators, network.buses, findings)
    return replace(network, generators=generators), tuple(findings.warnings)


def _with_one_voltage_a_bus(generators: Generators, buses: Buses, findings: Findings) -> Generators:
    """As in MATPOWER's `runpf`, the last on a bus sets it."""
    holders, vm_pu = np.flatnonzero(generators.holds_voltage), generators.vm_pu.copy()
    last = dict(zip(generators.bus[holders].tolist(), holders.tolist(), strict=True))
    vm_pu[holders] = vm_pu[[last[bus] for bus in generators.bus[holders].tolist()]]
    if len(disputed := np.unique(generators.bus[vm_pu != generators.vm_pu])):
        findings.warn(
            f"the set voltages differ at {named(buses, disputed)}. As in MATPOWER, the last "
            "generator's or DC line's holds."
        )
    return replace(generators, vm_pu=vm_pu)


def _with_power_factors(generators: Generators, findings: Findings) -> Generators:
    """A dispatchable load with one limit of MVAr at 0 keeps the ratio of the other to its PMIN.

    Beside such loads, one with both at 0 keeps a ratio of 0. Alone, it is like any generator.
    """
    low, high = generators.qmin_pu, generators.qmax_pu
    is_tied = generators.in_service & generators.is_plant & ((low == 0) | (high == 0))
    is_tied &= (generators.pmin_pu < 0) & (generators.pmax_pu == 0)
    is_tied &= (is_tied & (low != high)).any()
    findings.refuse_each(
        generators.label,
        is_tied & (low != high) & ~np.isfinite([low, high, generators.pmin_pu]).all(axis=0),
        "is a dispatchable load, whose power factor needs a finite PMIN, QMIN and QMAX. Set them.",
    )
    findings.raise_faults()
    tied = np.flatnonzero(is_tied).tolist()
    ratios = {at: float((low[at] + high[at]) / generators.pmin_pu[at]) for at in tied}
    return replace(generators, is_static=is_tied, mvar_per_mw=ratios) if tied else generators


def _tables_of_case(case: CaseStruct, findings: Findings) -> _CaseTables:
    """The tables, each of a usable shape. Faults in their rows are left for the caller to raise."""
    if missing := [f"{case.name}.{name}" for name in _REQUIRED if name not in case.fields]:
        findings.refuse(
            f"the file does not set {', '.join(missing)}. A MATPOWER case of version 2 needs "
            f"{'it' if len(missing) == 1 else 'them'}: is this one, and is it whole?"
        )
        findings.raise_faults()
    _check_version(case, findings)
    base_mva = _base_mva(case, findings)
    tables = {name: _table(case, name, findings) for name in _ELEMENT_AND_FEWEST_COLUMNS}
    if fault := BUSES.fault(len(tables["bus"]), "Reduce the network first."):
        findings.refuse(fault, _line(case, "bus"))
    g, g_skew, b_skew = (_shunt_part(case, name, tables["branch"]) for name in _SHUNT_PARTS)
    has_unusable_field = bool(findings.faults)
    _check_other_fields(case, findings)
    if has_unusable_field:
        findings.raise_faults()
    bus, gen, branch, gencost, dcline, dclinecost = tables.values()
    plain = _CaseTables(base_mva, bus, gen, branch, gencost, dcline, dclinecost)
    if not any(name in case.fields for name in _SHUNT_PARTS):
        return plain
    skew_pu = np.asarray((g_skew + 1j * b_skew) / 2, np.complex128)
    return replace(plain, conductance_pu=g, skew_pu=skew_pu)


def _shunt_part(case: CaseStruct, name: str, branch: _CaseTable) -> FloatArray:
    value = case.fields.get(name, np.zeros(len(branch)))
    if isinstance(value, np.ndarray) and value.size == len(branch) and np.isfinite(value).all():
        return value.astype(np.float64).ravel()
    branch.findings.refuse(
        f"{case.name}.{name} must hold a number for each of the {len(branch)} branches. "
        "Write the case again with pandapower's to_mpc.",
        _line(case, name),
    )
    return np.zeros(len(branch))


def _line(case: CaseStruct, name: str) -> int | None:
    return case.origins[name].line if name in case.origins else None


def _single_number(value: MatlabValue) -> float:
    return float(value.item()) if isinstance(value, np.ndarray) and value.size == 1 else np.nan


def _check_version(case: CaseStruct, findings: Findings) -> None:
    value = case.fields.get("version", "2")
    version = value.strip() if isinstance(value, str) else f"{_single_number(value):g}"
    if version != "2":
        unknown = f"{case.name}.version is {version[:20]!r}. Only version '2' is read."
        findings.refuse(VERSION_1 if version == "1" else unknown, _line(case, "version"))


def _base_mva(case: CaseStruct, findings: Findings) -> float:
    base_mva = _single_number(case.fields["baseMVA"])
    if not 1e-9 <= base_mva <= 1e9:
        findings.refuse(
            f"{case.name}.baseMVA must be one number from 1e-9 to 1e9, such as 100.",
            _line(case, "baseMVA"),
        )
    return base_mva


def _table(case: CaseStruct, name: str, findings: Findings) -> _CaseTable:
    element, fewest = _ELEMENT_AND_FEWEST_COLUMNS[name]
    value = case.fields.get(name, np.empty((0, 0)))
    fault = None
    if not isinstance(value, np.ndarray):
        fault = "is not a table of numbers. Write its rows between [ and ]."
    elif not value.size:
        fault = "is empty. List the buses." if name == "bus" else None
    elif value.shape[1] < fewest:
        fault = f"has {value.shape[1]} columns and needs {fewest} or more. Add the missing ones."
    else:
        written = case.origins.get(name, Origin(0)).written
        row_lines = tuple(row.line for row in written.rows) if written else ()
        return _CaseTable(element, value.astype(float), row_lines, findings)
    if fault:
        findings.refuse(f"{case.name}.{name} {fault}", _line(case, name))
    return _CaseTable(element, np.empty((0, fewest)), (), findings)


def _check_other_fields(case: CaseStruct, findings: Findings) -> None:
    for name, value in case.fields.items():
        is_empty = isinstance(value, np.ndarray) and not value.size
        if is_empty or name in _USED or name in _DESCRIPTIVE:
            continue
        if name in _NOT_MODELLED:
            findings.refuse(
                f"{case.name}.{name} holds {_NOT_MODELLED[name]}, which are not modelled. "
                "Remove the field to solve the network without them.",
                _line(case, name),
            )
        else:
            nearest = get_close_matches(name[:64].lower(), _USED, n=1, cutoff=0.8)
            hint = f" Did you mean {case.name}.{nearest[0]}?" if nearest else ""
            findings.warn(f"{case.name}.{printable(name)} is not used.{hint}", _line(case, name))


@np.errstate(all="ignore")
def _network_of_tables(tables: _CaseTables, findings: Findings) -> Network:
    buses = _buses(tables.bus, tables.base_mva)
    generators = _with_dc_lines(_generators(tables, buses), tables, buses)
    branches = _branches(tables.branch, buses, tables.base_mva)
    if tables.conductance_pu is not None and tables.skew_pu is not None:
        charging_pu = branches.charging_pu + tables.conductance_pu + tables.skew_pu
        branches = replace(branches, charging_pu=charging_pu, charging_skew_pu=tables.skew_pu)
    findings.raise_faults()
    return Network(tables.base_mva, buses, branches, generators)


def _buses(bus: _CaseTable, base_mva: float) -> Buses:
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


def _generators(tables: _CaseTables, buses: Buses) -> Generators:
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
    costs, weights = _costs_of_table(tables.gencost, in_service), gen.finite("APF", used=False)
    reactive = enumerate(costs[len(gen) :] if costs else ())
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
        costs=costs and costs[: len(gen)],
        va_rad=np.radians(tables.bus.finite("VA", used=False))[bus],
        reactive_costs={at: c for at, c in reactive if in_service[at] and _costs_anything(c)},
        participation=weights if (weights[in_service] > 0).any() else None,
    )


def _with_dc_lines(generators: Generators, tables: _CaseTables, buses: Buses) -> Generators:
    """As MATPOWER's `toggle_dcline` has them: two generators each, that hold their voltages."""
    line, base_mva = tables.dcline, tables.base_mva
    if not (live := line.finite("BR_STATUS") > 0).any():
        return generators
    if line.values.shape[1] < len(DC_NUMBER_OF):
        line.refuse(live, lambda _: f"needs {len(DC_NUMBER_OF)} columns. Add the missing ones.")
        return generators
    ends = [_bus_positions(line, f"{end}_BUS", "ends at", buses) for end in "FT"]
    live &= buses.in_service[ends].all(axis=0)
    loss_mw, share, sent_mw = (line.finite(name, live) for name in ("LOSS0", "LOSS1", "PF"))
    line.refuse(live & (share >= 1), lambda _: "would lose all it takes. Write a LOSS1 below 1.")
    # A limit below 0 holds at the to end, which then takes the power.
    limits_mw = np.array([line.limit("PMIN", -np.inf, live), line.limit("PMAX", np.inf, live)])
    least_mw, most_mw = np.where(limits_mw < 0, (limits_mw + loss_mw) / (1 - share), limits_mw)
    received_mw, rows = sent_mw * (1 - share) - loss_mw, np.flatnonzero(live)

    def added(name: str, at_from: Any, at_to: Any, unit: float = 1) -> dict[str, Any]:
        pairs = np.column_stack(np.broadcast_arrays(at_from, at_to, live)[:2])[rows].ravel()
        return {name: np.append(getattr(generators, name), pairs if unit == 1 else pairs / unit)}

    numbers, first = np.arange(1, len(line) + 1), len(generators.ids)
    mvar = [1j * line.finite(f"Q{end}", live) for end in "FT"]
    columns = added("ids", numbers, numbers) | added("in_service", True, True)
    columns |= added("bus", ends[0], ends[1]) | added("va_rad", 0.0, 0.0)
    columns |= added("output_pu", mvar[0] - sent_mw, mvar[1] + received_mw, base_mva)
    columns |= added("vm_pu", line.finite("VF", live), line.finite("VT", live))
    columns |= added("pmin_pu", 0.0 - most_mw, -np.inf, base_mva)
    columns |= added("pmax_pu", 0.0 - least_mw, np.inf, base_mva)
    for side, absent in (("min", -np.inf), ("max", np.inf)):
        at_from, at_to = (line.limit(f"Q{side.upper()}{end}", absent, live) for end in "FT")
        columns |= added(f"q{side}_pu", at_from, at_to, base_mva)
    if generators.participation is not None:
        columns |= added("participation", 0.0, 0.0)
    costs = _dc_costs(tables.dclinecost, live)
    return replace(
        generators,
        **columns,
        costs=generators.costs
        and (*generators.costs, *(cost for row in rows for cost in (mirrored(costs[row]), _FREE))),
        labels=(
            *map(generators.label, range(first)),
            *(f"dcline {row + 1} {end}" for row in rows for end in ("from", "to")),
        ),
        dc_lines=tuple(
            DcLine(at, at + 1, float(loss_mw[row] / base_mva), float(share[row]))
            for at, row in zip(count(first, 2), rows)
        ),
    )


def _dc_costs(table: _CaseTable, live: BoolArray) -> tuple[Cost, ...]:
    if len(table) == len(live):
        return _row_costs(table, live)
    if len(table):
        table.findings.refuse(
            f"dclinecost has {len(table)} rows for {len(live)} DC lines. Give each line one row."
        )
    return (_FREE,) * len(live)


def _is_cut_by_capability_curve(gen: _CaseTable) -> BoolArray:
    """Whether the curve's sloped sides take anything from the box of the P and Q limits."""
    is_cut = np.zeros(len(gen), dtype=bool)
    for side, outwards in (("MAX", 1), ("MIN", -1)):
        slope = (gen[f"QC2{side}"] - gen[f"QC1{side}"]) / (gen["PC2"] - gen["PC1"])
        for p_mw in (gen["PMIN"], gen["PMAX"]):
            q_mvar = gen[f"QC1{side}"] + np.where(slope == 0, 0, slope * (p_mw - gen["PC1"]))
            is_cut |= outwards * (gen[f"Q{side}"] - q_mvar) > 1e-9
    return is_cut & (gen["PC1"] != gen["PC2"])


def _branches(branch: _CaseTable, buses: Buses, base_mva: float) -> Branches:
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


def _check_branches(branch: _CaseTable, in_service: BoolArray, can_close: BoolArray) -> None:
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


def _complex(table: _CaseTable, real: str, imaginary: str, used: BoolArray) -> ComplexArray:
    return np.asarray(table.finite(real, used) + 1j * table.finite(imaginary, used), np.complex128)


def _bus_positions(table: _CaseTable, column: str, relation: str, buses: Buses) -> IntArray:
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


class _CostError(Exception):
    """What is wrong with one row, and the cure."""


def _costs_of_table(gencost: _CaseTable, in_service: BoolArray) -> tuple[Cost, ...] | None:
    """Those of the generators' MW, and then those of their MVAr if the table has any."""
    size = len(in_service)
    if not len(gencost):
        return None
    if len(gencost) not in (size, 2 * size):
        gencost.findings.refuse(
            f"gencost has {len(gencost)} rows for {size} generators. Give each generator one "
            "row, in the same order, also those out of service.",
            gencost.row_lines[0] if gencost.row_lines else None,
        )
        return None
    return _row_costs(gencost, np.resize(in_service, len(gencost)))


def _row_costs(gencost: _CaseTable, used: BoolArray) -> tuple[Cost, ...]:
    costs: list[Cost] = []
    faults = {}
    for row, values in enumerate(gencost.values):
        try:
            costs.append(_cost(values))
        except _CostError as error:
            costs.append(_FREE)
            faults[row] = str(error)
    is_faulty = np.isin(np.arange(len(gencost)), list(faults))
    gencost.refuse(used & is_faulty, faults.__getitem__)
    _warn_of_spare_figures(gencost, used & ~is_faulty)
    return tuple(costs)


def _cost(values: FloatArray) -> Cost:
    model, terms = float(values[NUMBER_OF["MODEL"] - 1]), float(values[NUMBER_OF["NCOST"] - 1])
    if model not in (NUMBER_OF["PW_LINEAR"], NUMBER_OF["POLYNOMIAL"]):
        raise _CostError(f"has MODEL = {model:g}. Write 1 (piecewise linear) or 2 (polynomial).")
    is_piecewise = model == NUMBER_OF["PW_LINEAR"]
    fewest = 2 if is_piecewise else 0
    if terms < fewest or not terms.is_integer():
        raise _CostError(f"has NCOST = {terms:g}. Write a whole number of {fewest} or more.")
    needed = terms * (2 if is_piecewise else 1)
    figures = values[_FIRST_FIGURE:]
    if needed > len(figures):
        raise _CostError(
            f"has NCOST = {terms:g}, which needs {needed:g} figures, but only {len(figures)} "
            "follow. Mend NCOST, or add the figures."
        )
    figures = figures[: int(needed)]
    if not np.isfinite(figures).all():
        raise _CostError("holds NaN or Inf. Write finite numbers.")
    if not is_piecewise:
        return PolynomialCost(tuple(figures.tolist())) if needed else _FREE
    p_mw, usd_per_h = figures[::2], figures[1::2]
    if np.any(p_mw[1:] <= p_mw[:-1]):
        raise _CostError("has points whose MW do not rise. List (MW, $/h) pairs by rising MW.")
    return PiecewiseCost(tuple(p_mw.tolist()), tuple(usd_per_h.tolist()))


def _costs_anything(cost: Cost) -> bool:
    return any(cost.usd_per_h if isinstance(cost, PiecewiseCost) else cost.coefficients)


def _warn_of_spare_figures(gencost: _CaseTable, used: BoolArray) -> None:
    figures = gencost.values[:, _FIRST_FIGURE:]
    needed = gencost["NCOST"] * np.where(gencost["MODEL"] == NUMBER_OF["PW_LINEAR"], 2, 1)
    is_spare = np.arange(figures.shape[1]) >= needed[:, None]
    gencost.warn(
        used & np.any(is_spare & (np.abs(figures) > 0), axis=1),
        lambda row: f"has more than the {needed[row]:g} figures that its NCOST says are used.",
    )
