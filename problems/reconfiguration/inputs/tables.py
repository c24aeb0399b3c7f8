"""A feeder's tables: their schemas, their reader, their template, and writing an answer back."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import sqrt
from pathlib import Path
from typing import cast, get_args

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray
from hbmo_problems.errors import InputError, suggest
from hbmo_problems.grid.network import Branches, Buses, BusPowers, Changes, Generators, Network
from hbmo_problems.reconfiguration.inputs.choices import Bounds, Choices
from hbmo_problems.reconfiguration.model import Objective
from hbmo_problems.tables import (
    Column,
    Edit,
    Row,
    Schema,
    TableReader,
    Tables,
    Template,
    Value,
    copied_tables,
    open_table,
    place_of_setting,
    read_settings,
    settings_table,
)

_BASE_MVA = 1.0
_NAMES: tuple[Objective, ...] = get_args(Objective)
_VOLTAGE_LIMITS = (
    Column("vmin_pu", optional=True, positive=True, maximum=2),
    Column("vmax_pu", optional=True, positive=True, maximum=2),
)

BUSES = Schema(
    "buses",
    (
        Column("bus", int),
        Column("base_kv", minimum=0.01, maximum=1200),
        Column("p_kw"),
        Column("q_kvar"),
        Column("source_voltage_pu", blank=True, minimum=0.5, maximum=1.5),
        Column("generation_kw", optional=True),
        Column("generation_kvar", optional=True),
        Column("capacitor_kvar", optional=True),
        *_VOLTAGE_LIMITS,
    ),
    key=("bus",),
    ordered=(("vmin_pu", "vmax_pu"),),
)

BRANCHES = Schema(
    "branches",
    (
        Column("branch", int),
        Column("from_bus", int, refers_to="buses"),
        Column("to_bus", int, refers_to="buses"),
        Column("r_ohm", minimum=0),
        Column("x_ohm"),
        Column("rating_a", blank=True, positive=True, maximum=1e9),
        Column("initial_state", str, choices=("closed", "open")),
        Column("switchable", bool, optional=True),
        Column("tap", optional=True, minimum=0.5, maximum=1.5),
        Column("g_us", optional=True, minimum=0),
        Column("b_us", optional=True),
    ),
    key=("branch",),
)

MEMBERSHIPS = Schema(
    "memberships",
    (
        Column("objective", str, choices=_NAMES),
        Column("f_min", minimum=-1e12),
        Column("f_max", maximum=1e12),
    ),
    key=("objective",),
    ordered=(("f_min", "f_max"),),
    optional=True,
)

SETTINGS = (
    Column("objectives", str, optional=True),
    Column("plain_max_min", bool, optional=True),
    *_VOLTAGE_LIMITS,
    Column("max_loading_percent", optional=True, positive=True),
    Column("max_current_a", optional=True, positive=True),
    Column("max_switch_operations", int, optional=True, minimum=0),
)

BRANCH_TABLE = Schema(
    "branches",
    (
        Column("branch", str),
        Column("switchable", bool, optional=True),
        Column("rating_a", optional=True, positive=True, maximum=1e9),
    ),
    key=("branch",),
)

NOTES = """\
Every branch that is not open is closed, and each bus must be fed from one source along one path.

buses
  bus                 a whole number
  base_kv             line to line
  p_kw, q_kvar        the three-phase load
  source_voltage_pu   blank, except at a substation
  generation_kw, generation_kvar   fixed generation; may be blank, as may all that follow
  capacitor_kvar      at 1 pu; negative for a reactor
  vmin_pu, vmax_pu    this bus's voltage limits

branches
  branch              a whole number
  from_bus, to_bus    power may flow either way
  r_ohm, x_ohm        per phase; a transformer's are referred to its to_bus
  rating_a            blank for no limit; a transformer's is that of its low side
  initial_state       closed, or open for a tie
  switchable          yes or no; if blank, a line may switch and a transformer may not
  tap                 blank for a line; a transformer's ratio at its from_bus, 1 if nominal
  g_us, b_us          the whole shunt admittance in microsiemens, referred like the ohms; b_us is
                      positive for line charging and negative for magnetising

memberships (used where there are several objectives; bounds that are missing are derived)
  objective           its name
  f_min, f_max        the values at which it satisfies fully, and not at all

settings (each may be blank; a problem.* key of the same name wins)
  objectives          one or more of loss_kw, voltage_deviation_pu, switch_operations and
                      load_balance_a, with spaces between
  plain_max_min       yes in the built-in compromises. Clear it for your own, so that the search
                      can rank configurations of equal satisfaction
  vmin_pu, vmax_pu    voltage limits for every bus
  max_loading_percent the share of its rating that a branch may carry
  max_current_a       a limit for every line
  max_switch_operations   how many branches may change state; one exchange counts 2
"""


@dataclass(frozen=True)
class FeederTables:
    """A `NetworkSource` of tables, which also say what may switch and what is sought."""

    tables: Tables
    network: Network
    switchable: BoolArray
    choices: Choices
    """Those given, and for the rest the tables' own."""
    branch_rows: Sequence[Row]
    warnings: tuple[str, ...]

    @property
    def label(self) -> str:
        return self.tables.label(BRANCHES.name)

    @property
    def input_hash(self) -> str:
        return self.tables.content_hash()

    def solved_files(self, changes: Changes) -> dict[str, bytes]:
        switched = np.flatnonzero(changes.closed != self.network.branches.in_service)
        rows = (self.branch_rows[at] for at in switched.tolist())
        other = {"open": "closed", "closed": "open"}
        return self.tables.changed(
            [Edit(row, "initial_state", other[row["initial_state"]]) for row in rows]
        )


@dataclass(frozen=True)
class BranchTable:
    """The side table of ratings and switches that any feeder may have."""

    rows: Sequence[Row] = ()
    content_hash: str = ""
    warnings: Sequence[str] = ()


def read_tables(tables: Tables, choices: Choices, beside: Sequence[str] = ()) -> FeederTables:
    """`beside` names the tables among these that other keys read."""
    reader = TableReader(tables)
    for name in beside:
        reader.skip(Schema(name, ()))
    buses, branches, memberships = map(reader.read, (BUSES, BRANCHES, MEMBERSHIPS))
    given = {name: value for name, value in vars(choices).items() if value is not None}
    settings = read_settings(reader, SETTINGS, given)
    if isinstance(text := settings.get("objectives"), str):
        settings["objectives"] = _objectives(reader, text)
    _check_rows(reader, buses, branches, memberships)
    reader.finish()

    bounds = {row["objective"]: (row["f_min"], row["f_max"]) for row in memberships}
    settings["bounds"] = Bounds(**(bounds | choices.bounds.given()))
    if choices.voltage_limits is None:
        settings["voltage_limits"] = True
    switchable = np.array(
        [row["tap"] is None if row["switchable"] is None else row["switchable"] for row in branches]
    )
    choices = replace(choices, **settings)
    network = _network(buses, branches)
    return FeederTables(tables, network, switchable, choices, branches, tuple(reader.warnings))


def read_branch_table(path: Path) -> BranchTable:
    table = open_table(path, BRANCH_TABLE.name)
    reader = TableReader(table)
    rows = reader.read(BRANCH_TABLE)
    reader.finish()
    if all(row["switchable"] is None and row["rating_a"] is None for row in rows):
        raise InputError(f"{path} changes nothing. Fill in a column switchable or rating_a.")
    return BranchTable(rows, table.content_hash(), reader.warnings)


def template_of(tables: Tables, choices: Choices, *, with_bounds: bool) -> Template:
    values: dict[str, Value | None] = dict.fromkeys(column.name for column in SETTINGS)
    values["objectives"] = " ".join(choices.checked_objectives())
    values["max_switch_operations"] = choices.max_switch_operations
    titles = {BUSES: "Buses", BRANCHES: "Branches"}
    if with_bounds:
        titles[MEMBERSHIPS], values["plain_max_min"] = "Bounds of the objectives", True
    return Template([*copied_tables(tables, titles), settings_table(values)], NOTES)


def _objectives(reader: TableReader, text: str) -> tuple[Objective, ...]:
    names = re.findall(r"[^\s,;+\[\]]+", text.casefold())
    row = place_of_setting(reader, "objectives")
    for name in names:
        if name not in _NAMES:
            reader.fault(row, f"objectives cannot hold {name!r}. {suggest(name, _NAMES)}")
    if not names or len(set(names)) < len(names):
        reader.fault(row, f"objectives is {text!r}. Name one or more, once each.")
    return cast(tuple[Objective, ...], tuple(names))


def _check_rows(
    reader: TableReader, buses: Sequence[Row], branches: Sequence[Row], memberships: Sequence[Row]
) -> None:
    if reader.is_whole(BUSES) and all(row["source_voltage_pu"] is None for row in buses):
        reader.fault(BUSES, "no bus is a source. Give each substation its source_voltage_pu.")
    base_kv = {row["bus"]: row["base_kv"] for row in buses}
    for row in branches:
        from_kv, to_kv = base_kv.get(row["from_bus"]), base_kv.get(row["to_bus"])
        if from_kv and to_kv and from_kv != to_kv and row["tap"] is None:
            reader.fault(
                row,
                f"base_kv is {from_kv:g} at bus {row['from_bus']}, but {to_kv:g} at bus "
                f"{row['to_bus']}. Correct one, or make this a transformer with a tap such as 1.",
            )
        if row["from_bus"] == row["to_bus"]:
            reader.fault(row, f"both ends are at bus {row['to_bus']}. Correct one of them.")
        if row["r_ohm"] == row["x_ohm"] == 0:
            reader.fault(row, "r_ohm and x_ohm are both 0. Give a bare switch 0.001 ohm or so.")
    for row in memberships:
        if row["f_min"] == row["f_max"]:
            reader.fault(row, "f_min equals f_max. Raise f_max to the worst acceptable value.")


def _column(rows: Sequence[Row], name: str, blank: float = 0.0) -> FloatArray:
    return np.array([blank if row[name] is None else row[name] for row in rows], dtype=np.float64)


def _complex(rows: Sequence[Row], real: str, imaginary: str) -> ComplexArray:
    return np.asarray(_column(rows, real) + 1j * _column(rows, imaginary), dtype=np.complex128)


@np.errstate(all="ignore")
def _network(buses: Sequence[Row], branches: Sequence[Row]) -> Network:
    bus_at = {row["bus"]: position for position, row in enumerate(buses)}
    from_bus = np.array([bus_at[row["from_bus"]] for row in branches])
    to_bus = np.array([bus_at[row["to_bus"]] for row in branches])
    base_kv, base_kva = _column(buses, "base_kv"), 1000 * _BASE_MVA
    base_ohm = base_kv[to_bus] ** 2 / _BASE_MVA
    base_a = base_kva / (sqrt(3) * np.minimum(base_kv[from_bus], base_kv[to_bus]))
    source_pu = _column(buses, "source_voltage_pu")
    sources = np.flatnonzero(source_pu)
    ids, load_kva = np.array(list(bus_at)), _complex(buses, "p_kw", "q_kvar")
    generation_kva = _complex(buses, "generation_kw", "generation_kvar")
    unlimited = np.full(len(sources), np.inf)
    return Network(
        _BASE_MVA,
        Buses(
            ids=ids,
            in_service=np.ones(len(buses), dtype=np.bool_),
            is_reference=source_pu > 0,
            base_kv=base_kv,
            load_pu=(load_kva - generation_kva) / base_kva,
            shunt_pu=np.asarray(1j * _column(buses, "capacitor_kvar") / base_kva, np.complex128),
            vmin_pu=_column(buses, "vmin_pu", -np.inf),
            vmax_pu=_column(buses, "vmax_pu", np.inf),
        ),
        Branches(
            ids=np.array([row["branch"] for row in branches]),
            in_service=np.array([row["initial_state"] == "closed" for row in branches]),
            from_bus=from_bus,
            to_bus=to_bus,
            impedance_pu=_complex(branches, "r_ohm", "x_ohm") / base_ohm,
            charging_pu=_complex(branches, "g_us", "b_us") * 1e-6 * base_ohm,
            ratio=_column(branches, "tap", 1.0),
            shift_rad=np.zeros(len(branches)),
            is_transformer=_column(branches, "tap") > 0,
            rating_pu=_column(branches, "rating_a", np.inf) / base_a,
            angle_min_rad=np.full(len(branches), -np.inf),
            angle_max_rad=np.full(len(branches), np.inf),
        ),
        Generators(
            ids=np.arange(len(sources)) + 1,
            in_service=np.ones(len(sources), dtype=np.bool_),
            bus=sources,
            output_pu=np.zeros(len(sources), dtype=np.complex128),
            vm_pu=source_pu[sources],
            pmin_pu=-unlimited,
            pmax_pu=unlimited,
            qmin_pu=-unlimited,
            qmax_pu=unlimited,
            costs=None,
        ),
        powers=BusPowers(
            ids=ids,
            load_pu=load_kva / base_kva,
            generation_pu=generation_kva / base_kva,
            generator_ids=np.full(len(sources), -1),
            share_rank=np.full(len(ids), -1),
        ),
    )
