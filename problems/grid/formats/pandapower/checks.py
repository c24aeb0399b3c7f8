"""What a net may hold that is not modelled, or cannot be solved. It is refused by name."""

import numpy as np

from hbmo.arrays import BoolArray
from hbmo_problems.grid.formats.findings import Findings, printable
from hbmo_problems.grid.formats.pandapower.document import Document
from hbmo_problems.grid.formats.pandapower.elements import (
    MODELLED,
    ElementTable,
    Options,
    Tables,
    major_version,
)
from hbmo_problems.grid.network import Network
from hbmo_problems.limits import BUSES, check_count

_DESCRIPTIVE = (
    *("poly_cost", "pwl_cost", "measurement", "group", "substation", "loadcases"),
    *("characteristic", "q_capability_curve_table", "q_capability_characteristic"),
)
_DESCRIPTIVE_ENDINGS = ("_geodata", "_characteristic_table")
_AS_LOADS = "Replace it with a load or an sgen"
_NOT_MODELLED = {
    name: (what, cure)
    for names, what, cure in (
        ("dcline", "DC lines", "Replace it with a load at one end and a gen at the other"),
        ("ward", "wards", "Use pandapower.toolbox.replace_ward_by_internal_elements"),
        ("xward", "extended wards", "Use pandapower.toolbox.replace_xward_by_internal_elements"),
        ("impedance", "impedance elements", "Use pandapower.toolbox.replace_impedance_by_line"),
        ("storage", "storage units", _AS_LOADS),
        ("motor", "motors", _AS_LOADS),
        ("asymmetric_load asymmetric_sgen", "unbalanced elements", _AS_LOADS),
        ("svc ssc tcsc", "FACTS devices", "Replace it with a shunt or a line"),
        ("bus_dc line_dc source_dc load_dc", "DC grids", _AS_LOADS),
        ("vsc vsc_stacked vsc_bipolar b2b_vsc bi_vsc", "converters", _AS_LOADS),
        ("controller", "controllers", "Set what it controls by hand"),
    )
    for name in names.split()
}
_TAP_CHANGERS = ("", "Ratio", "Symmetrical", "Ideal", "nan", "None")
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
"""The table that a switch's `et` names."""
ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}


def check_tables(document: Document, findings: Findings) -> None:
    if major_version(document) < 2:
        findings.refuse("this net is from pandapower 1. Open and save it with a later pandapower.")
    buses = document.frames.get("bus")
    if not buses or not buses.rows:
        findings.refuse("the net has no buses. Is this the right file, and is it whole?")
        return
    check_count(BUSES, len(buses.rows), findings.source, "Reduce the network first.")
    for name, tap in (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap")):
        frame = document.frames.get(name)
        columns = frame.columns if frame and frame.rows and major_version(document) > 2 else []
        if f"{tap}_phase_shifter" in columns and f"{tap}_changer_type" not in columns:
            findings.refuse(
                f"{name} has pandapower 2's {tap}_phase_shifter in a net of pandapower 3. Replace "
                f"it with {tap}_changer_type: Ideal where it is true, and else Ratio."
            )
    for name in (*MODELLED, "poly_cost", "pwl_cost"):
        if name in document.entries and name not in document.frames:
            findings.refuse(f"{name} is not a plain table. Reset its index, and save it again.")
    sizes = document.others | {name: len(frame.rows) for name, frame in document.frames.items()}
    for name in filter(sizes.get, sizes):
        is_result = name.startswith(("res_", "_empty_res_"))
        if name in (*MODELLED, *_DESCRIPTIVE) or is_result or name.endswith(_DESCRIPTIVE_ENDINGS):
            continue
        if name in _NOT_MODELLED and name in document.frames:
            _refuse_in_service(ElementTable(name, document, findings))
        else:
            findings.refuse(
                f"the table {printable(name)} is unknown here, and may hold elements. If it only "
                "describes the net, delete it from a copy."
            )


def _refuse_in_service(table: ElementTable) -> None:
    what, cure = _NOT_MODELLED[table.name]
    table.refuse(
        table.flags("in_service", True, True),
        lambda _: f"is in service, and {what} are not modelled. {cure}, or take it out of service.",
    )


def check_elements(tables: Tables, options: Options, *, costs: bool) -> None:
    load = tables["load"]
    for column in load.frame.columns if options.voltage_depend_loads else ():
        if str(column).startswith(("const_z_", "const_i_")):
            varies = np.nan_to_num(load.numbers(column)) != 0
            _refuse_property(load, varies, column, "voltage-dependent loads", "0")
    flagged = [
        ("shunt", "step_dependency_table", "steps from a table"),
        ("trafo", "tap_dependency_table", "taps from a table"),
        ("trafo3w", "tap_dependency_table", "taps from a table"),
        ("trafo", "tap_dependent_impedance", "impedances that follow the tap"),
        ("trafo3w", "tap_dependent_impedance", "impedances that follow the tap"),
    ]
    if costs:
        flagged += [("load", "controllable", "controllable loads")]
    if costs or options.enforce_q_lims:
        flagged += [(t, "reactive_capability_curve", "capability curves") for t in ("gen", "sgen")]
    for name, column, what in flagged:
        table = tables[name]
        _refuse_property(table, table.flags(column, False, False), column, what, "false")
    for name, taps in (("trafo", ("tap", "tap2")), ("trafo3w", ("tap",))):
        for tap in taps:
            _check_tap_changer(tables[name], tap)
    _check_short_circuit_voltage(tables["trafo"], "")
    for side in ENDS["trafo3w"]:
        _check_short_circuit_voltage(tables["trafo3w"], f"_{side}")
    for name in ENDS:
        for column in {"max_i_ka", "max_loading_percent"} & tables[name].columns.keys():
            _check_not_negative(tables[name], column)
    for name in ("line", "trafo"):
        _check_whole_circuits(tables[name])
    shunt = tables["shunt"]
    shunt.refuse(shunt["vn_kv"] <= 0, lambda _: "has a vn_kv of 0 or less. Write its rated kV.")


def check_options(
    network: Network, options: Options, findings: Findings, *, costs: bool, switching: bool
) -> None:
    """Refuses each element on which an option would act in a way that is not modelled."""
    branches, generators = network.branches, network.generators
    if options.trafo_loading == "power" and (costs or switching):
        findings.refuse_each(
            branches.label,
            branches.is_transformer & np.isfinite(branches.end_ratings_pu).any(axis=0),
            "is rated by power, as user_pf_options has trafo_loading = power, but ratings limit "
            "current here. Remove the option.",
        )
    if options.enforce_q_lims and not costs:
        regulates = generators.holds_voltage & ~network.buses.is_reference[generators.bus]
        findings.refuse_each(
            generators.label,
            regulates & np.isfinite([generators.qmin_pu, generators.qmax_pu]).any(axis=0),
            "gives up its voltage at its MVAr limits, as user_pf_options has enforce_q_lims, which "
            "only optimal power flow models. Remove the option, or make it an sgen.",
        )
    if costs and not options.calculate_voltage_angles:
        is_grid = generators.in_service & np.char.startswith(generators.labels, "ext_grid")
        findings.refuse_each(
            generators.label,
            is_grid & (np.cumsum(is_grid) > 1),
            "is dispatched by its angle, but user_pf_options has calculate_voltage_angles = False. "
            "Remove the option, or make it a gen.",
        )


def _refuse_property(
    table: ElementTable, rows: BoolArray, column: str, what: str, off: str
) -> None:
    table.refuse(
        rows & table["in_service"],
        lambda _: f"sets {printable(column)}, and {what} are not modelled. Set it to {off}.",
    )


def _check_not_negative(table: ElementTable, column: str) -> None:
    table.refuse(
        table[column] < 0,
        lambda row: f"has {column} = {table[column][row]:g}. Write its rating, or leave it empty.",
    )


def _check_whole_circuits(table: ElementTable) -> None:
    table.refuse(
        table["parallel"] % 1 != 0,
        lambda row: f"has parallel = {table['parallel'][row]:g}. Write the number of its circuits.",
    )


def _check_tap_changer(table: ElementTable, tap: str) -> None:
    kind = table[f"{tap}_changer_type"]
    percent, degree = (np.nan_to_num(table[f"{tap}_step_{u}"]) for u in ("percent", "degree"))
    table.refuse(
        ~np.isin(kind, _TAP_CHANGERS),
        lambda row: (
            f"has the {tap}_changer_type {printable(kind[row])}, which is not modelled. Write "
            "Ratio, Symmetrical or Ideal."
        ),
    )
    table.refuse(
        (kind == "Ideal") & (percent != 0) & (degree != 0),
        lambda _: f"is an ideal phase shifter with both {tap} steps set. Keep percent or degree.",
    )
    is_moved = np.abs((table[f"{tap}_pos"] - table[f"{tap}_neutral"]) * (percent + 1j * degree)) > 0
    table.warn(
        is_moved & ~np.isin(kind, ("Ratio", "Symmetrical", "Ideal")) & table["in_service"],
        lambda _: f"has no {tap}_changer_type, so its {tap}_pos has no effect, as in pandapower.",
    )


def _check_short_circuit_voltage(table: ElementTable, side: str) -> None:
    whole, real = table[f"vk{side}_percent"], table[f"vkr{side}_percent"]
    table.refuse(
        (whole == 0) | (np.abs(real) > np.abs(whole)),
        lambda row: (
            f"has vk{side}_percent = {whole[row]:g} and vkr{side}_percent = {real[row]:g}. Make "
            "the first the larger, and not 0."
        ),
    )


def link_switches(tables: Tables) -> None:
    """Turns each switch's `element` into a row of the table that it switches."""
    switch = tables["switch"]
    kind, numbers = switch["et"], switch["element"]
    switch.refuse(
        ~np.isin(kind, list(SWITCHED)),
        lambda row: f"has et = {printable(kind[row])!r}. Write b, l, t or t3.",
    )
    rows = np.zeros(len(switch), dtype=np.int64)
    is_apart = np.zeros(len(switch), np.bool_)
    for et, name in SWITCHED.items():
        rows[kind == et] = tables[name].rows_of(numbers[kind == et])
        if name in ENDS and (found := (kind == et) & (rows >= 0)).any():
            ends = [tables[name][f"{end}_bus"][rows[found]] for end in ENDS[name]]
            is_apart[found] = (np.array(ends) != switch["bus"][found]).all(axis=0)

    def element(row: int) -> str:
        return f"{SWITCHED[kind[row]]} {numbers[row]:.15g}"

    switch.refuse(
        rows < 0, lambda row: f"is at {element(row)}, which does not exist. Mend or drop it."
    )
    switch.refuse(is_apart, lambda row: f"is not at an end of its {element(row)}. Mend its bus.")
    switch.columns["element"] = rows
