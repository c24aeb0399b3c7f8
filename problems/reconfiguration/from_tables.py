"""From the tables of a feeder to its model, with the checks that span rows and tables."""

from collections import Counter
from collections.abc import Sequence
from math import isfinite, sqrt

import numpy as np

from hbmo_problems.errors import InputError
from hbmo_problems.grid.network import Branches, Buses, Generators, Network
from hbmo_problems.reconfiguration.graph import layout_faults
from hbmo_problems.reconfiguration.model import OBJECTIVES, Objective, ReconfigurationModel
from hbmo_problems.reconfiguration.schemas import BRANCHES, BUSES, MEMBERSHIPS
from hbmo_problems.tables.cells import CellSource
from hbmo_problems.tables.reader import Row, TableReader

_BASE_MVA = 1.0


def model_from(source: CellSource, objectives: Sequence[Objective]) -> ReconfigurationModel:
    """The table of memberships is read only where there are several objectives."""
    if not objectives or len(set(objectives)) < len(objectives):
        raise InputError(
            f"problem.objectives: name one or more of {', '.join(OBJECTIVES)}, once each."
        )
    reader = TableReader(source)
    buses, branches = reader.read(BUSES), reader.read(BRANCHES)
    memberships = reader.read(MEMBERSHIPS) if len(objectives) > 1 else []
    _check_rows(reader, buses, branches, memberships)
    reader.finish()

    # What is missing from a table can be told only once all its rows have been read.
    bounds = {row["objective"]: (row["f_min"], row["f_max"]) for row in memberships}
    switchable = np.ones(len(branches), dtype=np.bool_)
    model = ReconfigurationModel(_network(buses, branches), switchable, tuple(objectives), bounds)
    for name in objectives:
        if model.is_fuzzy and name not in bounds:
            reader.fault(MEMBERSHIPS, f"there is no row for {name}. Add one with its bounds.")
    if "load_balance_a" in objectives and not any(isfinite(row["rating_a"]) for row in branches):
        reader.fault(BRANCHES, "load_balance_a needs a rating_a. Give one, or drop that objective.")
    if model.sources:
        for fault in layout_faults(model):
            reader.fault(BRANCHES, fault)
    else:
        reader.fault(BUSES, "no bus is a source. Give each substation its source_voltage_pu.")
    reader.finish()
    return model


def _check_rows(
    reader: TableReader, buses: Sequence[Row], branches: Sequence[Row], memberships: Sequence[Row]
) -> None:
    for usual_kv, _ in Counter(row["base_kv"] for row in buses).most_common(1):
        for row in buses:
            if row["base_kv"] != usual_kv:
                reader.fault(
                    row,
                    f"base_kv is {row['base_kv']:g}, but {usual_kv:g} elsewhere. These tables "
                    "hold one voltage level, so give every bus the same.",
                )
    for row in branches:
        if row["from_bus"] == row["to_bus"]:
            reader.fault(row, f"both ends are at bus {row['to_bus']}. Correct one of them.")
        if row["r_ohm"] == row["x_ohm"] == 0:
            reader.fault(row, "r_ohm and x_ohm are both 0. Give a bare switch 0.001 ohm or so.")
    for row in memberships:
        if row["f_min"] == row["f_max"]:
            reader.fault(row, "f_min equals f_max. Raise f_max to the worst acceptable value.")


def _network(buses: Sequence[Row], branches: Sequence[Row]) -> Network:
    bus_at = {row["bus"]: position for position, row in enumerate(buses)}
    base_kv = buses[0]["base_kv"]
    base_ohm, base_a = base_kv**2 / _BASE_MVA, 1000 * _BASE_MVA / (sqrt(3) * base_kv)
    is_source = np.array([row["source_voltage_pu"] is not None for row in buses])
    sources = np.flatnonzero(is_source)
    load_kva = np.array([complex(row["p_kw"], row["q_kvar"]) for row in buses])
    impedance_ohm = np.array([complex(row["r_ohm"], row["x_ohm"]) for row in branches])
    unlimited = np.full(len(sources), np.inf)
    return Network(
        _BASE_MVA,
        Buses(
            ids=np.array(list(bus_at)),
            in_service=np.ones(len(buses), dtype=np.bool_),
            is_reference=is_source,
            base_kv=np.full(len(buses), base_kv),
            load_pu=load_kva / (1000 * _BASE_MVA),
            shunt_pu=np.zeros(len(buses), dtype=np.complex128),
            vmin_pu=np.full(len(buses), -np.inf),
            vmax_pu=np.full(len(buses), np.inf),
        ),
        Branches(
            ids=np.array([row["branch"] for row in branches]),
            in_service=np.array([row["initial_state"] == "closed" for row in branches]),
            from_bus=np.array([bus_at[row["from_bus"]] for row in branches]),
            to_bus=np.array([bus_at[row["to_bus"]] for row in branches]),
            impedance_pu=impedance_ohm / base_ohm,
            charging_pu=np.zeros(len(branches), dtype=np.complex128),
            ratio=np.ones(len(branches)),
            shift_rad=np.zeros(len(branches)),
            is_transformer=np.zeros(len(branches), dtype=np.bool_),
            rating_pu=np.array([row["rating_a"] for row in branches]) / base_a,
            angle_min_rad=np.full(len(branches), -np.inf),
            angle_max_rad=np.full(len(branches), np.inf),
        ),
        Generators(
            ids=np.arange(len(sources)) + 1,
            in_service=np.ones(len(sources), dtype=np.bool_),
            bus=sources,
            output_pu=np.zeros(len(sources), dtype=np.complex128),
            vm_pu=np.array([buses[bus]["source_voltage_pu"] for bus in sources.tolist()]),
            pmin_pu=-unlimited,
            pmax_pu=unlimited,
            qmin_pu=-unlimited,
            qmax_pu=unlimited,
            costs=None,
        ),
    )
