"""What is modelled of a net: its tables as checked columns, and its `user_pf_options`.

What a net leaves out has pandapower's default. Each option is honoured, or refused by name.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hbmo.arrays import BoolArray, IntArray
from hbmo_problems.errors import suggest
from hbmo_problems.grid.formats.findings import Findings, first_messages, printable
from hbmo_problems.grid.formats.pandapower.document import Document, plain

_LARGEST = 1e15
_SMALLEST = 1e-12


@dataclass(frozen=True)
class _Columns:
    """Names between spaces. `name=1` gives the value of a column that may be missing."""

    buses: str = ""
    positive: str = ""
    numbers: str = ""
    optional: str = ""
    """Numbers that may be empty."""
    flags: str = "in_service=1"
    words: str = ""


def _sides(pattern: str) -> str:
    return " ".join(pattern.format(side) for side in ("hv", "mv", "lv"))


_TAP = "tap_pos tap_neutral tap_step_percent tap_step_degree "
_LIMITS = "min_p_mw max_p_mw min_q_mvar max_q_mvar"
_SET_POINTS = "p_mw q_mvar scaling=1"
_PHASES = "scaling=1 " + " ".join(f"p_{phase}_mw q_{phase}_mvar" for phase in "abc")
_WARD = "ps_mw qs_mvar pz_mw qz_mvar"
_SHARES = [f"const_{kind}_{power}_percent" for kind in "iz" for power in "pq"]
_SCHEMAS = {
    "bus": _Columns(positive="vn_kv", optional="min_vm_pu max_vm_pu"),
    "line": _Columns(
        buses="from_bus to_bus",
        positive="parallel=1 df=1",
        numbers="length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km=0",
        optional="max_i_ka max_loading_percent",
    ),
    "trafo": _Columns(
        buses="hv_bus lv_bus",
        positive="sn_mva vn_hv_kv vn_lv_kv parallel=1 df=1",
        numbers="vk_percent vkr_percent pfe_kw i0_percent shift_degree=0",
        optional=_TAP
        + _TAP.replace("tap", "tap2")
        + "max_loading_percent leakage_resistance_ratio_hv=0.5 leakage_reactance_ratio_hv=0.5"
        + " id_characteristic_table",
        flags="in_service=1 tap_dependency_table=0",
        words="tap_side tap_changer_type tap2_side tap2_changer_type",
    ),
    "trafo3w": _Columns(
        buses=_sides("{}_bus"),
        positive=_sides("sn_{0}_mva vn_{0}_kv"),
        numbers=_sides("vk_{0}_percent vkr_{0}_percent")
        + " pfe_kw i0_percent shift_mv_degree=0 shift_lv_degree=0",
        optional=_TAP + "max_loading_percent id_characteristic_table",
        flags="in_service=1 tap_at_star_point=0 tap_dependency_table=0",
        words="tap_side tap_changer_type",
    ),
    "switch": _Columns(
        buses="bus", numbers="element", optional="z_ohm=0 in_ka", flags="closed", words="et"
    ),
    "impedance": _Columns(
        buses="from_bus to_bus",
        positive="sn_mva",
        numbers="rft_pu xft_pu rtf_pu xtf_pu gf_pu=0 bf_pu=0 gt_pu=0 bt_pu=0",
    ),
    "load": _Columns(buses="bus", numbers=_SET_POINTS, optional=_LIMITS),
    "sgen": _Columns(buses="bus", numbers=_SET_POINTS, optional=_LIMITS),
    "storage": _Columns(buses="bus", numbers=_SET_POINTS, optional=_LIMITS),
    "motor": _Columns(
        buses="bus",
        positive="cos_phi efficiency_percent=100",
        numbers="pn_mech_mw loading_percent=100 scaling=1",
    ),
    "asymmetric_load": _Columns(buses="bus", numbers=_PHASES),
    "asymmetric_sgen": _Columns(buses="bus", numbers=_PHASES),
    "ward": _Columns(buses="bus", numbers=_WARD),
    "xward": _Columns(buses="bus", positive="vm_pu", numbers=_WARD + " r_ohm x_ohm"),
    "dcline": _Columns(
        buses="from_bus to_bus",
        positive="vm_from_pu vm_to_pu",
        numbers="p_mw loss_percent loss_mw",
        optional="max_p_mw min_q_from_mvar max_q_from_mvar min_q_to_mvar max_q_to_mvar",
    ),
    "gen": _Columns(
        buses="bus",
        positive="vm_pu",
        numbers="p_mw scaling=1",
        optional=_LIMITS + " min_vm_pu max_vm_pu slack_weight",
        flags="in_service=1 slack=0",
    ),
    "ext_grid": _Columns(
        buses="bus", positive="vm_pu", numbers="va_degree=0", optional=_LIMITS + " slack_weight"
    ),
    "shunt": _Columns(
        buses="bus",
        numbers="p_mw=0 q_mvar step=1",
        optional="vn_kv id_characteristic_table",
        flags="in_service=1 step_dependency_table=0",
    ),
    "trafo_characteristic_table": _Columns(
        optional="id_characteristic step voltage_ratio angle_deg vk_percent vkr_percent "
        + _sides("vk_{0}_percent vkr_{0}_percent")
    ),
    "shunt_characteristic_table": _Columns(optional="id_characteristic step p_mw q_mvar"),
}
MODELLED = tuple(_SCHEMAS)
LOADS = ("load", "motor", "asymmetric_load")
STATIC_GENERATORS = ("sgen", "asymmetric_sgen")
"""With `LOADS`, the elements of constant power that a profile scales."""
AT_BUSES = (*LOADS, *STATIC_GENERATORS, "storage", "ward", "xward", "shunt")
# Reconfiguration may close a branch that is out of service, so its figures count too.
_ALWAYS_USED = ("bus", "line", "trafo", "trafo3w", "switch")

SOLVER_OPTIONS = (
    *("algorithm", "max_iteration", "tolerance_mva", "check_connectivity", "recycle"),
    *("init", "init_vm_pu", "init_va_degree", "init_results", "only_v_results", "v_debug"),
    *("numba", "lightsim2grid", "use_umfpack", "permc_spec"),
)
"""They say how the equations are solved, and not which."""
# `runpp` takes `run_control` only as an argument. The others act only with what is refused.
_IDLE = (
    *("run_control", "tdpf_delay_s", "tdpf_update_r_theta"),
    *("delta", "delta_q", "copy_constraints_to_ppc"),
)
_FLAGS = {
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "neglect_open_switch_branches": False,
    "voltage_depend_loads": True,
}
# What is modelled of each, the default first.
_CHOICES: dict[str, tuple[Any, ...]] = {
    "trafo_model": ("t", "pi"),
    "trafo_loading": ("current", "power"),
    "trafo3w_losses": ("hv", "mv", "lv", "star"),
    "ac": (True,),
    "distributed_slack": (False, None),
    "mode": ("pf",),
    "tdpf": (False, None),
}
_KNOWN = (*SOLVER_OPTIONS, *_IDLE, *_FLAGS, *_CHOICES, "switch_rx_ratio")
_ALPHA_PER_KELVIN = 0.004
_REFERENCE_CELSIUS = 20


class ElementTable:
    """One table. Its columns of buses hold positions in the bus table."""

    def __init__(self, name: str, document: Document, findings: Findings) -> None:
        self.name = name
        self.frame = document.frame(name)
        self.columns: dict[str, NDArray[Any]] = {}
        self._findings = findings
        index = self.frame.index
        if all(type(n) in (int, float) and 0 <= n < _LARGEST and n == int(n) for n in index):
            self.ids: IntArray = np.array(index, dtype=np.int64)
        else:
            findings.refuse(f"the index of {name} must be whole numbers of 0 or more. Reset it.")
            self.ids = np.arange(len(index))
        is_repeat = np.ones(len(self), np.bool_)
        is_repeat[np.unique(self.ids, return_index=True)[1]] = False
        # The steps of a characteristic are found by their cells, and often keep their own index.
        is_repeat &= not name.endswith("_characteristic_table")
        self.refuse(is_repeat, lambda _: "is listed more than once. Give each its own index.")

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self.columns[column]

    def labels(self) -> list[str]:
        return [f"{self.name} {number}" for number in self.ids.tolist()]

    def rows_of(self, ids: NDArray[Any]) -> IntArray:
        """-1 for an id that is not in the table."""
        row_of = {number: row for row, number in enumerate(self.ids.tolist())}
        return np.array([row_of.get(number, -1) for number in ids.tolist()], dtype=np.int64)

    def refuse(self, rows: BoolArray, fault: Callable[[int], str]) -> None:
        for row, message in first_messages(rows, fault):
            self._findings.refuse(f"{self.name} {self.ids[row]} {message}")

    def warn(self, rows: BoolArray, remark: Callable[[int], str]) -> None:
        for row, message in first_messages(rows, remark):
            self._findings.warn(f"{self.name} {self.ids[row]} {message}")

    def cells(self, column: str, default: object = None) -> list[Any]:
        if column not in self.frame.columns:
            return [default] * len(self)
        if self.frame.columns.count(column) > 1:
            self._findings.refuse(f"{self.name} has two columns {column}. Drop one.")
        return [plain(cell) if type(cell) is dict else cell for cell in self.frame.cells(column)]

    def numbers(
        self, column: str, default: float = math.nan, needed: BoolArray | bool = False
    ) -> NDArray[Any]:
        """NaN for an empty cell, which the `needed` rows must not have."""
        cells = self.cells(column, default)
        is_number = np.array([type(c) in (int, float) and abs(c) < _LARGEST for c in cells], bool)
        values = np.array([c if ok else np.nan for c, ok in zip(cells, is_number, strict=True)])
        faulty = ~is_number
        for row in np.flatnonzero(faulty & ~np.asarray(needed)):
            faulty[row] = type(cells[row]) not in (int, float, type(None))
        self._refuse_cells(faulty, column, cells, "a number of ordinary size")
        return values.astype(np.float64)

    def flags(self, column: str, default: bool | None, if_empty: bool | None = None) -> BoolArray:
        cells = [if_empty if cell is None else cell for cell in self.cells(column, default)]
        faulty = np.array([cell not in (True, False) for cell in cells], np.bool_)
        self._refuse_cells(faulty, column, cells, "true or false")
        return np.array([cell == 1 for cell in cells], np.bool_)

    def words(self, column: str, default: str = "") -> NDArray[Any]:
        cells = self.cells(column, default)
        return np.array([cell if type(cell) is str else "" for cell in cells], dtype=object)

    def _refuse_cells(self, rows: BoolArray, column: str, cells: list[Any], kind: str) -> None:
        if column not in self.frame.columns and rows.any():
            self._findings.refuse(f"{self.name} lacks the column {column}. Add it.")
            return
        self.refuse(
            rows,
            lambda row: (
                f"has no {column}. Write {kind}."
                if cells[row] is None
                else f"has {column} = {printable(repr(cells[row]))}. Write {kind}."
            ),
        )


Tables = dict[str, ElementTable]


def read_elements(document: Document, findings: Findings) -> Tables:
    tables: Tables = {}
    for name, schema in _SCHEMAS.items():
        tables[name] = table = ElementTable(name, document, findings)
        _read_columns(table, schema, tables["bus"])
    for column in _SHARES:
        # Until version 3.1, one share held for both powers.
        load, older = tables["load"], column[:8] + "percent"
        given = load.numbers(column if column in load.frame.columns else older)
        load.columns[column] = np.nan_to_num(given)
    if major_version(document) < 3:
        _infer_tap_changers(tables["trafo"], "tap", "tap2")
        _infer_tap_changers(tables["trafo3w"], "tap")
    return tables


def live_rows(tables: Tables, name: str) -> IntArray:
    """Of the elements in service whose buses are so too."""
    table, live = tables[name], tables["bus"]["in_service"]
    at_buses = [live[table[column]] for column in _SCHEMAS[name].buses.split()]
    return np.flatnonzero(np.all([table["in_service"], *at_buses], axis=0))


def major_version(document: Document) -> int:
    versions = [str(document.value(key, 3)) for key in ("version", "format_version")]
    return min(int(text[0]) if text[:1] in ("0", "1", "2") else 3 for text in versions)


def _entries(names: str) -> list[tuple[str, str]]:
    return [(name, default) for name, _, default in (n.partition("=") for n in names.split())]


def _read_columns(table: ElementTable, schema: _Columns, buses: ElementTable) -> None:
    columns = table.columns
    for name, default in _entries(schema.flags):
        if_empty = None if name in ("in_service", "closed") else False
        columns[name] = table.flags(name, default == "1" if default else None, if_empty)
    used = table.name in _ALWAYS_USED or table["in_service"]
    for name, default in _entries(f"{schema.positive} {schema.numbers}"):
        columns[name] = np.nan_to_num(table.numbers(name, float(default or "nan"), used), nan=1.0)
    for name, _ in _entries(schema.positive):
        _check_positive(table, name, used)
    for name, default in _entries(schema.optional):
        values = table.numbers(name)
        columns[name] = np.nan_to_num(values, nan=float(default or "nan"))
    for name, default in _entries(schema.words):
        columns[name] = table.words(name, default)
    for name in schema.buses.split():
        columns[name] = _bus_rows(table, name, buses)


def _check_positive(table: ElementTable, column: str, used: BoolArray | bool) -> None:
    table.refuse(
        used & (table[column] < _SMALLEST),
        lambda row: f"has {column} = {table[column][row]:g}. Write a positive number.",
    )


def _bus_rows(table: ElementTable, column: str, buses: ElementTable) -> IntArray:
    numbers = table.numbers(column, needed=True)
    rows = buses.rows_of(numbers)
    table.refuse(
        (rows < 0) & ~np.isnan(numbers),
        lambda row: (
            f"has {column} = {numbers[row]:.15g}, which is not in the bus table. Mend the number, "
            "or add the bus."
        ),
    )
    return rows


def _infer_tap_changers(table: ElementTable, *taps: str) -> None:
    """pandapower 2 stored no type. This is how pandapower 3 reads its files."""
    for tap in taps:
        percent, degree = (np.nan_to_num(table[f"{tap}_step_{u}"]) for u in ("percent", "degree"))
        kinds = [(percent != 0) & (degree == 90), percent != 0, degree != 0]
        inferred = np.select(kinds, ["Symmetrical", "Ratio", "Ideal"], "")
        table.columns[f"{tap}_changer_type"] = inferred.astype(object)


@dataclass(frozen=True)
class Options:
    """The net's own figures, and those of its `user_pf_options` that change the model."""

    sn_mva: float
    f_hz: float
    switch_rx_ratio: float
    trafo_model: str
    trafo_loading: str
    trafo3w_losses: str
    calculate_voltage_angles: bool
    consider_line_temperature: bool
    enforce_p_lims: bool
    enforce_q_lims: bool
    neglect_open_switch_branches: bool
    voltage_depend_loads: bool

    @property
    def enforced(self) -> set[str]:
        """The columns of set points that `runpp` keeps within their limits."""
        flags = {"p_mw": self.enforce_p_lims, "q_mvar": self.enforce_q_lims}
        return {column for column, is_on in flags.items() if is_on}


def read_options(document: Document, findings: Findings) -> Options:
    given = document.value("user_pf_options")
    given = {key: plain(value) for key, value in given.items()} if isinstance(given, dict) else {}
    for key in (key for key in given if key not in _KNOWN):
        findings.refuse(
            f"user_pf_options has {printable(key)}, which is unknown here, and may change the "
            f"power flow. Remove the option. {suggest(key[:100], _KNOWN)}"
        )
    for key, modelled in _CHOICES.items():
        if given.setdefault(key, modelled[0]) not in modelled:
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
    values: dict[str, Any] = {key: float(value) for key, value in figures.items()}
    values |= {key: bool(given.get(key, default)) for key, default in _FLAGS.items()}
    values |= {key: given[key] for key in ("trafo_model", "trafo_loading", "trafo3w_losses")}
    return Options(**values)


def apply_options(tables: Tables, options: Options) -> None:
    """Gives the columns the values that `runpp` uses under these options."""
    for table in (tables["gen"], tables["sgen"]):
        for column in options.enforced & table.columns.keys():
            raised = np.fmax(table[column], table[f"min_{column}"])
            table.columns[column] = np.fmin(raised, table[f"max_{column}"])
    line, trafo3w = tables["line"], tables["trafo3w"]
    if options.consider_line_temperature:
        celsius = line.numbers("temperature_degree_celsius", needed=True)
        alpha = np.nan_to_num(line.numbers("alpha", _ALPHA_PER_KELVIN))
        factor = 1 + alpha * np.nan_to_num(celsius - _REFERENCE_CELSIUS)
        line.columns["r_ohm_per_km"] = line["r_ohm_per_km"] * factor
    trafo3w.columns["loss_side"] = trafo3w.words("loss_side", options.trafo3w_losses)
