"""A case's tables with an answer in them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hbmo.arrays import FloatArray
from hbmo_problems.grid.matpower.columns import NUMBER_OF
from hbmo_problems.grid.matpower.statements import CaseStruct
from hbmo_problems.grid.network import Network
from hbmo_problems.grid.source import Changes

_ROUNDING = 1e-13


def solved_tables(case: CaseStruct, network: Network, changes: Changes) -> dict[str, FloatArray]:
    """The tables that change."""
    before = {name: np.array(case.fields[name], np.float64) for name in ("bus", "gen", "branch")}
    bus, gen, branch = after = [table.copy() for table in before.values()]
    buses, generators = network.buses, network.generators
    for column, values in (("PG", changes.p_mw), ("QG", changes.q_mvar), ("VG", changes.vm_pu)):
        if values is not None:
            rows = np.flatnonzero(generators.in_service & np.isfinite(values))
            _set(gen, rows, column, np.asarray(values)[rows])
    if changes.vm_pu is not None:
        # MATPOWER holds no voltage at a load bus.
        held = generators.bus[generators.in_service & np.isfinite(changes.vm_pu)]
        is_load = bus[held, NUMBER_OF["BUS_TYPE"] - 1] == NUMBER_OF["PQ"]
        _set(bus, held[is_load], "BUS_TYPE", NUMBER_OF["PV"])
    tapped = [at for at, ratio in changes.ratios.items() if ratio != network.branches.ratio[at]]
    _set(branch, tapped, "TAP", [changes.ratios[at] for at in tapped])
    for at, mvar in changes.capacitors_mvar.items():
        bus[at, NUMBER_OF["BS"] - 1] += mvar
    if changes.closed is not None:
        rows = np.flatnonzero(changes.closed != network.branches.in_service)
        _set(branch, rows, "BR_STATUS", changes.closed[rows])
    if (voltage_pu := changes.voltage_pu) is not None:
        rows = np.flatnonzero(buses.in_service & (np.abs(voltage_pu) > 0))
        reference_degree = bus[buses.is_reference, NUMBER_OF["VA"] - 1][:1].sum()
        _set(bus, rows, "VM", np.abs(voltage_pu[rows]))
        _set(bus, rows, "VA", np.angle(voltage_pu[rows], deg=True) + reference_degree)
    return {
        name: table
        for (name, old), table in zip(before.items(), after, strict=True)
        if not np.array_equal(old, table, equal_nan=True)
    }


def agree(first: Any, second: Any) -> NDArray[np.bool_]:
    """Entry by entry, but for rounding."""
    return np.asarray(np.isclose(first, second, rtol=_ROUNDING, atol=0, equal_nan=True))


def _set(table: FloatArray, rows: Any, column: str, values: Any) -> None:
    if len(rows):
        old = table[rows, NUMBER_OF[column] - 1]
        table[rows, NUMBER_OF[column] - 1] = np.where(agree(old, values), old, values)
