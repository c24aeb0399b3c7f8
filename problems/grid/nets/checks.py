"""What a net may hold that is not modelled, or cannot be solved. It is refused by name."""

from dataclasses import dataclass

import numpy as np

from hbmo.arrays import BoolArray
from hbmo_problems.grid.findings import Findings, printable
from hbmo_problems.grid.nets.document import Document, plain
from hbmo_problems.grid.nets.elements import MODELLED, Elements, Tables, major_version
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
_USUAL_OPTIONS = {
    "ac": True,
    "consider_line_temperature": False,
    "distributed_slack": False,
    "neglect_open_switch_branches": False,
    "tdpf": False,
    "trafo3w_losses": "hv",
}
_TAP_CHANGERS = ("", "Ratio", "Symmetrical", "Ideal", "nan", "None")
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
"""The table that a switch's `et` names."""
ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}


@dataclass(frozen=True)
class Options:
    """The net's own figures, and those of its `user_pf_options` that change the model."""

    sn_mva: float
    f_hz: float
    trafo_model: str
    calculate_voltage_angles: bool
    switch_rx_ratio: float


def check_tables(document: Document, findings: Findings) -> None:
    if major_version(document) < 2:
        findings.refuse("this net is from pandapower 1. Open and save it with a later pandapower.")
    buses = document.frames.get("bus")
    if not buses or not buses.rows:
        findings.refuse("the net has no buses. Is this the right file, and is it whole?")
        return
    check_count(BUSES, len(buses.rows), findings.source, "Reduce the network first.")
    for name in (*MODELLED, "poly_cost", "pwl_cost"):
        if name in document.entries and name not in document.frames:
            findings.refuse(f"{name} is not a plain table. Reset its index, and save it again.")
    sizes = document.others | {name: len(frame.rows) for name, frame in document.frames.items()}
    for name in filter(sizes.get, sizes):
        is_result = name.startswith(("res_", "_empty_res_"))
        if name in (*MODELLED, *_DESCRIPTIVE) or is_result or name.endswith(_DESCRIPTIVE_ENDINGS):
            continue
        if name in _NOT_MODELLED and name in document.frames:
            _refuse_in_service(Elements(name, document, findings))
        else:
            findings.refuse(
                f"the table {printable(name)} is unknown here, and may hold elements. If it only "
                "describes the net, delete it from a copy."
            )


def _refuse_in_service(table: Elements) -> None:
    what, cure = _NOT_MODELLED[table.name]
    table.refuse(
        table.flags("in_service", True, True),
        lambda _: f"is in service, and {what} are not modelled. {cure}, or take it out of service.",
    )


def read_options(document: Document, findings: Findings) -> Options:
    given = document.value("user_pf_options")
    given = {key: plain(value) for key, value in given.items()} if isinstance(given, dict) else {}
    model = given.get("trafo_model", "t")
    for key, usual in (_USUAL_OPTIONS | {"trafo_model": "pi" if model == "pi" else "t"}).items():
        if given.get(key, usual) != usual:
            findings.refuse(
                f"user_pf_options has {key} = {printable(given[key])}, which is not modelled. "
                "Remove the option."
            )
    figures = {
        "sn_mva": document.value("sn_mva", 1),
        "f_hz": document.value("f_hz", 50),
        "switch_rx_ratio": given.get("switch_rx_ratio", 2),
    }
    for key, value in figures.items():
        if type(value) not in (int, float) or not 1e-9 <= value <= 1e9:
            findings.refuse(f"{key} is {printable(repr(value))}. Write a number, 1e-9 to 1e9.")
            figures[key] = 1
    return Options(
        **{key: float(value) for key, value in figures.items()},
        trafo_model=model,
        calculate_voltage_angles=bool(given.get("calculate_voltage_angles", True)),
    )


def check_elements(tables: Tables, *, costs: bool) -> None:
    load = tables["load"]
    for column in load.frame.columns:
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
    shunt = tables["shunt"]
    shunt.refuse(shunt["vn_kv"] <= 0, lambda _: "has a vn_kv of 0 or less. Write its rated kV.")


def _refuse_property(table: Elements, rows: BoolArray, column: str, what: str, off: str) -> None:
    table.refuse(
        rows & table["in_service"],
        lambda _: f"sets {printable(column)}, and {what} are not modelled. Set it to {off}.",
    )


def _check_not_negative(table: Elements, column: str) -> None:
    table.refuse(
        table[column] < 0,
        lambda row: f"has {column} = {table[column][row]:g}. Write its rating, or leave it empty.",
    )


def _check_tap_changer(table: Elements, tap: str) -> None:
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


def _check_short_circuit_voltage(table: Elements, side: str) -> None:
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
