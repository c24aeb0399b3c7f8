"""The two 30-bus systems of Eskandari et al., read from the package's own tables."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from hbmo.arrays import ComplexArray, FloatArray, IntArray
from hbmo_problems.errors import InputError
from hbmo_problems.grid.network import Branches, Buses, Generators, Network, PolynomialCost
from hbmo_problems.opf.model import Control, EmergencyLimits, OpfModel, Outage, ValvePoints, Zone
from hbmo_problems.opf.schemas import (
    BASE_MVA,
    BRANCHES,
    BUSES,
    CONTROLS,
    GENERATORS,
    OUTAGES,
    ZONE_COLUMNS,
)
from hbmo_problems.tables.cells import CsvFolder
from hbmo_problems.tables.reader import Row, TableReader

_DATA = Path(__file__).parent / "data"
_SCHEMAS = (BUSES, BRANCHES, GENERATORS, CONTROLS)


def builtin_files(system: str, outages: bool = False) -> list[Path]:
    schemas = (*_SCHEMAS, OUTAGES) if outages else _SCHEMAS
    return [CsvFolder(_DATA / system).path(schema.name) for schema in schemas]


def builtin_outages(system: str, limits: EmergencyLimits) -> list[Outage]:
    """`limits` fill the cells that the table leaves blank."""
    folder = CsvFolder(_DATA / system)
    if not folder.path(OUTAGES.name).exists():
        raise InputError(
            f"problem.outages is table, but {system} has no table of outages. "
            "Give all, or branch numbers such as [1,5]."
        )
    reader = TableReader(folder)
    _, branches, outages = (reader.read(schema) for schema in (BUSES, BRANCHES, OUTAGES))
    reader.finish()
    branch_at = {row["branch"]: position for position, row in enumerate(branches)}
    return [
        Outage(
            branch_at[row["branch"]],
            replace(limits, **{key: row[key] for key in asdict(limits) if row[key] is not None}),
        )
        for row in outages
    ]


def builtin_model(system: str, valve_points: bool, zones: bool, ratings: bool) -> OpfModel:
    reader = TableReader(CsvFolder(_DATA / system))
    buses, branches, generators, controls = (reader.read(schema) for schema in _SCHEMAS)
    reader.finish()

    bus_at = {row["bus"]: position for position, row in enumerate(buses)}
    branch_at = {row["branch"]: position for position, row in enumerate(branches)}
    # The controls' other rows repeat the limits of the generators and their buses.
    taps = _controls(controls, "tap", branch_at)
    network = Network(
        BASE_MVA,
        _buses(buses),
        _branches(branches, bus_at, taps, ratings),
        _generators(generators, bus_at),
    )
    return OpfModel(
        network,
        slack=int(np.flatnonzero(network.buses.is_reference[network.generators.bus])[0]),
        valve_points=_valve_points(generators) if valve_points else (),
        zones=_zones(generators) if zones else (),
        taps=taps,
        capacitors=_controls(controls, "shunt_mvar", bus_at),
    )


def _floats(rows: Sequence[Row], column: str) -> FloatArray:
    return np.array([row[column] for row in rows], dtype=np.float64)


def _complexes(rows: Sequence[Row], real: str, imaginary: str) -> ComplexArray:
    return np.array([complex(row[real], row[imaginary]) for row in rows])


def _ids(rows: Sequence[Row], column: str) -> IntArray:
    return np.array([row[column] for row in rows], dtype=np.int64)


def _positions(rows: Sequence[Row], column: str, bus_at: Mapping[int, int]) -> IntArray:
    return np.array([bus_at[row[column]] for row in rows], dtype=np.int64)


def _buses(rows: Sequence[Row]) -> Buses:
    return Buses(
        ids=_ids(rows, "bus"),
        in_service=np.ones(len(rows), dtype=np.bool_),
        is_reference=np.array([row["kind"] == "slack" for row in rows]),
        base_kv=np.zeros(len(rows)),
        load_pu=_complexes(rows, "load_mw", "load_mvar") / BASE_MVA,
        shunt_pu=np.zeros(len(rows), dtype=np.complex128),
        vmin_pu=_floats(rows, "vmin_pu"),
        vmax_pu=_floats(rows, "vmax_pu"),
    )


def _branches(
    rows: Sequence[Row], bus_at: Mapping[int, int], taps: Sequence[Control], ratings: bool
) -> Branches:
    count = len(rows)
    return Branches(
        ids=_ids(rows, "branch"),
        in_service=np.ones(count, dtype=np.bool_),
        from_bus=_positions(rows, "from_bus", bus_at),
        to_bus=_positions(rows, "to_bus", bus_at),
        impedance_pu=_complexes(rows, "r_pu", "x_pu"),
        charging_pu=np.array([complex(0, row["b_total_pu"]) for row in rows]),
        ratio=np.ones(count),
        shift_rad=np.zeros(count),
        is_transformer=np.isin(np.arange(count), [tap.element for tap in taps]),
        rating_pu=_floats(rows, "rating_mva") / BASE_MVA if ratings else np.full(count, np.inf),
        angle_min_rad=np.full(count, -np.inf),
        angle_max_rad=np.full(count, np.inf),
    )


def _generators(rows: Sequence[Row], bus_at: Mapping[int, int]) -> Generators:
    return Generators(
        ids=_ids(rows, "generator"),
        in_service=np.ones(len(rows), dtype=np.bool_),
        bus=_positions(rows, "bus", bus_at),
        output_pu=np.zeros(len(rows), dtype=np.complex128),
        vm_pu=np.ones(len(rows)),
        pmin_pu=_floats(rows, "pmin_mw") / BASE_MVA,
        pmax_pu=_floats(rows, "pmax_mw") / BASE_MVA,
        qmin_pu=_floats(rows, "qmin_mvar") / BASE_MVA,
        qmax_pu=_floats(rows, "qmax_mvar") / BASE_MVA,
        costs=tuple(
            PolynomialCost((row["a_usd_per_mw2h"], row["b_usd_per_mwh"], row["c_usd_per_h"]))
            for row in rows
        ),
    )


def _valve_points(rows: Sequence[Row]) -> tuple[ValvePoints, ...]:
    return tuple(
        ValvePoints(position, row["valve_d_usd_per_h"], row["valve_e_rad_per_mw"])
        for position, row in enumerate(rows)
        if row["valve_d_usd_per_h"] and row["valve_e_rad_per_mw"]
    )


def _zones(rows: Sequence[Row]) -> tuple[Zone, ...]:
    return tuple(
        Zone(position, row[low], row[high])
        for position, row in enumerate(rows)
        for low, high in ZONE_COLUMNS
        if row[low] is not None
    )


def _controls(
    rows: Sequence[Row], quantity: str, position_of: Mapping[int, int]
) -> tuple[Control, ...]:
    return tuple(
        Control(position_of[row["number"]], row["min"], row["max"], row["step"])
        for row in rows
        if row["quantity"] == quantity
    )
