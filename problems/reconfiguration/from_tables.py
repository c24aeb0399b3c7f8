"""From the tables of a feeder to its model, with the checks that span rows and tables."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import sqrt
from typing import cast

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray
from hbmo_problems.errors import suggest
from hbmo_problems.grid.network import Branches, Buses, Generators, Network
from hbmo_problems.reconfiguration.choices import Bounds, Choices
from hbmo_problems.reconfiguration.model import OBJECTIVES, Objective
from hbmo_problems.reconfiguration.schemas import BRANCHES, BUSES, MEMBERSHIPS, SETTINGS
from hbmo_problems.tables import CellSource, Row, TableReader, place_of_setting, read_settings

_BASE_MVA = 1.0


@dataclass(frozen=True)
class FeederTables:
    network: Network
    switchable: BoolArray
    choices: Choices
    """Those given, and for the rest the tables' own."""
    branch_rows: Sequence[Row]
    warnings: Sequence[str]


def read_tables(source: CellSource, choices: Choices) -> FeederTables:
    reader = TableReader(source)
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
    return FeederTables(_network(buses, branches), switchable, choices, branches, reader.warnings)


def _objectives(reader: TableReader, text: str) -> tuple[Objective, ...]:
    names = re.findall(r"[^\s,;+\[\]]+", text.casefold())
    row = place_of_setting(reader, "objectives")
    for name in names:
        if name not in OBJECTIVES:
            reader.fault(row, f"objectives cannot hold {name!r}. {suggest(name, OBJECTIVES)}")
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
    generation_kva = _complex(buses, "generation_kw", "generation_kvar")
    unlimited = np.full(len(sources), np.inf)
    return Network(
        _BASE_MVA,
        Buses(
            ids=np.array(list(bus_at)),
            in_service=np.ones(len(buses), dtype=np.bool_),
            is_reference=source_pu > 0,
            base_kv=base_kv,
            load_pu=(_complex(buses, "p_kw", "q_kvar") - generation_kva) / base_kva,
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
    )
