"""Which fields of a case are used, which only describe it, and which cannot be honoured."""

from difflib import get_close_matches

import numpy as np

from hbmo.arrays import FloatArray
from hbmo_problems.grid.findings import Findings, printable
from hbmo_problems.grid.matpower.expressions import Value
from hbmo_problems.grid.matpower.statements import VERSION_1, CaseStruct, Origin
from hbmo_problems.grid.matpower.table import Table, Tables
from hbmo_problems.limits import BUSES

_REQUIRED = ("baseMVA", "bus", "gen", "branch")
_SHUNT_PARTS = ("branch_g", "branch_g_asym", "branch_b_asym")
_USED = (*_REQUIRED, "version", "gencost", "dcline", *_SHUNT_PARTS)
_ELEMENT_AND_FEWEST_COLUMNS = {
    "bus": ("bus", 13),
    "gen": ("generator", 10),
    "branch": ("branch", 11),
    "gencost": ("gencost row", 4),
    "dcline": ("DC line", 3),
}
_DESCRIPTIVE = (
    *("areas", "bus_name", "gen_name", "branch_name", "gentype", "genfuel", "name"),
    *("bus_coords", "bus_geo", "dclinecost", "et", "f", "iterations", "success", "internal"),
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
_DCLINE_STATUS = 2


def tables_of_case(case: CaseStruct, findings: Findings) -> Tables:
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
    dcline = tables.pop("dcline")
    dcline.refuse(
        ~(dcline.values[:, _DCLINE_STATUS] <= 0),
        lambda _: (
            f"of {case.name}.dcline is in service, and DC lines are not modelled. Set its status "
            "to 0, and add its flow to the loads at its two ends."
        ),
    )
    if has_unusable_field:
        findings.raise_faults()
    bus, gen, branch, gencost = tables.values()
    if not any(name in case.fields for name in _SHUNT_PARTS):
        return Tables(base_mva, bus, gen, branch, gencost)
    skew_pu = np.asarray((g_skew + 1j * b_skew) / 2, np.complex128)
    return Tables(base_mva, bus, gen, branch, gencost, g, skew_pu)


def _shunt_part(case: CaseStruct, name: str, branch: Table) -> FloatArray:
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


def _single_number(value: Value) -> float:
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


def _table(case: CaseStruct, name: str, findings: Findings) -> Table:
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
        return Table(element, value.astype(float), row_lines, findings)
    if fault:
        findings.refuse(f"{case.name}.{name} {fault}", _line(case, name))
    return Table(element, np.empty((0, fewest)), (), findings)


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
