"""What a net may hold that is not modelled, or cannot be solved. It is refused by name."""

import numpy as np

from hbmo.arrays import BoolArray
from hbmo_problems.grid.formats.findings import Findings, printable
from hbmo_problems.grid.formats.pandapower.document import Document, Frame
from hbmo_problems.grid.formats.pandapower.elements import (
    AT_BUSES,
    MODELLED,
    ElementTable,
    Options,
    Tables,
    live_rows,
    major_version,
)
from hbmo_problems.grid.network import Network
from hbmo_problems.limits import BUSES, check_count

_AS_LOADS = "Replace it with a load or an sgen"
_NOT_MODELLED = {
    name: (what, cure)
    for names, what, cure in (
        ("svc ssc tcsc", "FACTS devices", "Replace it with a shunt or a line"),
        ("bus_dc line_dc source_dc load_dc", "DC grids", _AS_LOADS),
        ("vsc vsc_stacked vsc_bipolar b2b_vsc bi_vsc", "converters", _AS_LOADS),
    )
    for name in names.split()
}
_TAP_CHANGERS = ("", "Ratio", "Symmetrical", "Ideal", "Tabular", "nan", "None")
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
    for name, frame in document.frames.items():
        if name in MODELLED or name.startswith(("res_", "_empty_res_")) or not frame.rows:
            continue
        has_bus = any("bus" in str(column).split("_") for column in frame.columns)
        if name in _NOT_MODELLED:
            _refuse_in_service(ElementTable(name, document, findings))
        elif name == "controller":
            _warn_of_controllers(frame, findings)
        elif has_bus and "in_service" in frame.columns:
            findings.refuse(
                f"the table {printable(name)} is unknown here, and seems to hold elements. If it "
                "only describes the net, delete it from a copy."
            )


def _warn_of_controllers(frame: Frame, findings: Findings) -> None:
    if "in_service" in frame.columns and any(frame.cells("in_service")):
        findings.warn(
            "its controllers are not run, as in plain runpp: what they control stays as it is, "
            "unless the answer sets it."
        )


def _refuse_in_service(table: ElementTable) -> None:
    what, cure = _NOT_MODELLED[table.name]
    table.refuse(
        table.flags("in_service", True, True),
        lambda _: f"is in service, and {what} are not modelled. {cure}, or take it out of service.",
    )


def check_elements(tables: Tables, options: Options, *, costs: bool) -> None:
    _check_steps(tables, "shunt", "step", "shunt_characteristic_table")
    for name in ("trafo", "trafo3w"):
        _check_steps(tables, name, "tap_pos", "trafo_characteristic_table")
    _check_elements_at_buses(tables)
    _check_dc_lines(tables)
    splines = "the splines of pandapower 2 (unlike its later tap_dependency_table)"
    flagged = [(name, "tap_dependent_impedance", splines) for name in ("trafo", "trafo3w")]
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


def _check_steps(tables: Tables, name: str, column: str, characteristics: str) -> None:
    """pandapower makes up the figures of a step that its table lacks."""
    table, steps = tables[name], tables[characteristics]
    known = set(zip(steps["id_characteristic"].tolist(), steps["step"].tolist(), strict=True))
    own = zip(table["id_characteristic_table"].tolist(), table[column].tolist(), strict=True)
    flag = f"{column.removesuffix('_pos')}_dependency_table"
    table.refuse(
        table[flag] & table["in_service"] & np.array([key not in known for key in own], np.bool_),
        lambda row: (
            f"sets {flag}, but {characteristics} has no row for its id_characteristic_table and "
            f"its {column} of {table[column][row]:g}. Add one, or set it to false."
        ),
    )


def _check_elements_at_buses(tables: Tables) -> None:
    for table in (tables[name] for name in AT_BUSES):
        is_dead = table["in_service"] & ~tables["bus"]["in_service"][table["bus"]]
        table.warn(is_dead, lambda _: "is at a bus that is out of service.")
    for table in (tables["asymmetric_load"], tables["asymmetric_sgen"]):
        is_first = table["in_service"] & (np.cumsum(table["in_service"]) == 1)
        table.warn(is_first, lambda _: "and its like count as balanced, as in runpp.")
    motor = tables["motor"]
    motor.refuse(
        motor["in_service"] & (motor["cos_phi"] > 1),
        lambda row: f"has cos_phi = {motor['cos_phi'][row]:g}. Write 1 or less.",
    )


def _check_dc_lines(tables: Tables) -> None:
    line = tables["dcline"]
    is_live = np.isin(np.arange(len(line)), live_rows(tables, "dcline"))
    line.refuse(
        line["in_service"] & ~is_live,
        lambda _: "is at a bus that is out of service. Take it out of service too.",
    )
    line.refuse(
        is_live & (line["loss_percent"] >= 100),
        lambda _: "would lose all that it takes. Write a loss_percent below 100.",
    )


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
    if options.enforce_q_lims and not (costs or switching):
        regulates = generators.holds_voltage & ~network.buses.is_reference[generators.bus]
        findings.refuse_each(
            generators.label,
            regulates & np.isfinite([generators.qmin_pu, generators.qmax_pu]).any(axis=0),
            "gives up its voltage at its MVAr limits, as user_pf_options has enforce_q_lims, which "
            "the batched power flow does not model. Remove the option, or make it an sgen.",
        )
    if costs and not options.calculate_voltage_angles:
        is_grid = generators.in_service & np.char.startswith(generators.labels, "ext_grid")
        findings.refuse_each(
            generators.label,
            is_grid & ~network.buses.is_reference[generators.bus],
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
    is_used = table["in_service"] & ~table["tap_dependency_table"]
    table.warn(
        is_moved & ~np.isin(kind, ("Ratio", "Symmetrical", "Ideal")) & is_used,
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
