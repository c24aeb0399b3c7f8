"""A network from our tables, be they a built-in system's or a user's, and the answer's way back."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from math import isnan
from typing import Any

import numpy as np

from hbmo.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from hbmo_problems.generators.model import Fuel, PolynomialCost, ValvePoints
from hbmo_problems.grid.network import Branches, Buses, Changes, Generators, Network
from hbmo_problems.opf.inputs.fuels import FuelColumns, by_generator
from hbmo_problems.opf.inputs.schemas import (
    BRANCHES,
    BUSES,
    CONTROLS,
    COST_COLUMNS,
    EMISSION_COLUMNS,
    FUEL_EDGES,
    FUELS,
    GENERATORS,
    OUTAGES,
    SETTINGS,
    VALVE_COLUMNS,
    ZONE_COLUMNS,
    check_costs,
    check_rows,
)
from hbmo_problems.opf.model import Control, EmergencyLimits, Emission, Outage, Zone
from hbmo_problems.tables import CellSource, Edit, Row, TableReader, Tables, read_settings

_FUEL_COLUMNS = FuelColumns(FUEL_EDGES, VALVE_COLUMNS)


@dataclass(frozen=True)
class Extras:
    """The parts of a model that a network's file has no place for."""

    valve_points: Mapping[int, ValvePoints] = field(default_factory=dict)
    """By the position of the generator."""
    zones: tuple[Zone, ...] = ()
    taps: tuple[Control, ...] = ()
    capacitors: tuple[Control, ...] = ()
    emissions: tuple[Emission, ...] = ()
    fuels: Mapping[int, tuple[Fuel, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class SystemTables:
    """A system's rows, with no fault. Buses, branches and generators are in `network`'s order."""

    settings: Mapping[str, Any]
    buses: Sequence[Row]
    branches: Sequence[Row]
    generators: Sequence[Row]
    controls: Sequence[Row]
    outages: Sequence[Row]
    fuels: Mapping[int, Sequence[Row]]
    """By the position of the generator."""
    warnings: Sequence[str]

    def network(self) -> Network:
        base_mva, bus_at = self.settings["base_mva"], _position_of(self.buses, "bus")
        return Network(
            base_mva,
            _buses(self.buses, base_mva),
            _branches(self.branches, bus_at, self.extras().taps, base_mva),
            _generators(self.generators, self.fuels, bus_at, base_mva),
        )

    def extras(self) -> Extras:
        taps, capacitors = (
            tuple(Control(at, row["min"], row["max"], row["step"]) for at, row in rows.items())
            for rows in (self.control_rows("tap"), self.control_rows("shunt_mvar"))
        )
        rows = self.generators
        emissions = tuple(filter(None, (emission_of(at, row) for at, row in enumerate(rows))))
        fuels = {at: _FUEL_COLUMNS.fuels(own) for at, own in self.fuels.items()}
        return Extras(_valve_points(rows), _zones(rows), taps, capacitors, emissions, fuels)

    def control_rows(self, quantity: str) -> dict[int, Row]:
        """By the position of the tap's branch, or of the capacitor's bus."""
        elements = (self.branches, "branch") if quantity == "tap" else (self.buses, "bus")
        at = _position_of(*elements)
        return {at[row["number"]]: row for row in self.controls if row["quantity"] == quantity}

    def listed_outages(self, limits: EmergencyLimits) -> list[Outage]:
        """`limits` fill the cells that the table leaves blank."""
        branch_at, names = _position_of(self.branches, "branch"), list(asdict(limits))
        return [
            Outage(
                branch_at[row["branch"]],
                replace(limits, **{name: row[name] for name in names if row[name] is not None}),
            )
            for row in self.outages
        ]


class TableSource:
    """Our tables as the source of a network, which takes the answer back."""

    def __init__(self, tables: Tables, system: SystemTables, label: str, input_hash: str) -> None:
        self._tables, self.system = tables, system
        self.network = system.network()
        self.warnings = tuple(system.warnings)
        self.input_hash = input_hash
        self.label = label

    def solved_files(self, changes: Changes) -> dict[str, bytes]:
        return self._tables.changed([*self._outputs(changes), *self._settings(changes)])

    def _outputs(self, changes: Changes) -> Iterator[Edit]:
        columns = {"p_mw": changes.p_mw, "q_mvar": changes.q_mvar, "vm_pu": changes.vm_pu}
        for column, values in columns.items():
            if values is not None:
                cells = zip(self.system.generators, values.tolist(), strict=True)
                yield from (Edit(row, column, value) for row, value in cells if not isnan(value))

    def _settings(self, changes: Changes) -> Iterator[Edit]:
        """A setting that a side table added has no row among the controls."""
        system = self.system
        taps, capacitors = system.control_rows("tap"), system.control_rows("shunt_mvar")
        for at, ratio in changes.ratios.items():
            yield Edit(system.branches[at], "ratio", ratio)
            if at in taps:
                yield Edit(taps[at], "value", ratio)
        for at, mvar in changes.capacitors_mvar.items():
            if at in capacitors:
                yield Edit(capacitors[at], "value", mvar)
            else:
                yield Edit(system.buses[at], "shunt_mvar", system.buses[at]["shunt_mvar"] + mvar)


def read_system(cells: CellSource, given: Mapping[str, Any]) -> SystemTables:
    """`given` wins over the table of settings. Raises one `InputError` for all the faults."""
    reader = TableReader(cells)
    settings = read_settings(reader, SETTINGS, given)
    buses, branches, generators, controls, outages, fuel_rows = (
        reader.read(schema) for schema in (BUSES, BRANCHES, GENERATORS, CONTROLS, OUTAGES, FUELS)
    )
    warnings = check_rows(reader, buses, branches, generators, controls)
    position = _position_of(generators, "generator")
    known = (row for row in fuel_rows if row["generator"] in position)
    fuels = by_generator((position[row["generator"]], row) for row in known)
    # A fuel that could not be read is left out, and would look like a gap or a missing cost.
    if reader.is_whole(FUELS):
        check_costs(reader, generators, fuels)
        for at, rows in fuels.items():
            _FUEL_COLUMNS.check(
                reader, rows, (generators[at]["pmin_mw"], generators[at]["pmax_mw"])
            )
    reader.finish()
    warnings += reader.warnings
    return SystemTables(settings, buses, branches, generators, controls, outages, fuels, warnings)


def emission_of(generator: int, row: Row) -> Emission | None:
    """None if the row has no coefficient at all. Beside others, a blank one is 0."""
    figures = [row[name] for name in EMISSION_COLUMNS]
    is_blank = all(figure is None for figure in figures)
    return None if is_blank else Emission(generator, *(figure or 0.0 for figure in figures))


def _position_of(rows: Sequence[Row], key: str) -> dict[int, int]:
    return {row[key]: position for position, row in enumerate(rows)}


def _floats(rows: Sequence[Row], column: str) -> FloatArray:
    return np.array([row[column] for row in rows], dtype=np.float64)


def _complexes(rows: Sequence[Row], real: str, imaginary: str) -> ComplexArray:
    return np.array([complex(row[real], row[imaginary]) for row in rows])


def _ids(rows: Sequence[Row], column: str) -> IntArray:
    return np.array([row[column] for row in rows], dtype=np.int64)


def _in_service(rows: Sequence[Row]) -> BoolArray:
    return np.array([row["in_service"] for row in rows], dtype=np.bool_)


def _positions(rows: Sequence[Row], column: str, bus_at: Mapping[int, int]) -> IntArray:
    return np.array([bus_at[row[column]] for row in rows], dtype=np.int64)


def _buses(rows: Sequence[Row], base_mva: float) -> Buses:
    return Buses(
        ids=_ids(rows, "bus"),
        in_service=np.ones(len(rows), dtype=np.bool_),
        is_reference=np.array([row["kind"] == "slack" for row in rows]),
        base_kv=np.zeros(len(rows)),
        load_pu=_complexes(rows, "load_mw", "load_mvar") / base_mva,
        shunt_pu=_complexes(rows, "shunt_mw", "shunt_mvar") / base_mva,
        vmin_pu=_floats(rows, "vmin_pu"),
        vmax_pu=_floats(rows, "vmax_pu"),
    )


def _branches(
    rows: Sequence[Row], bus_at: Mapping[int, int], taps: Sequence[Control], base_mva: float
) -> Branches:
    count, ratio = len(rows), _floats(rows, "ratio")
    shift_rad = np.radians(_floats(rows, "shift_degrees"))
    has_tap = np.isin(np.arange(count), [tap.element for tap in taps])
    return Branches(
        ids=_ids(rows, "branch"),
        in_service=_in_service(rows),
        from_bus=_positions(rows, "from_bus", bus_at),
        to_bus=_positions(rows, "to_bus", bus_at),
        impedance_pu=_complexes(rows, "r_pu", "x_pu"),
        charging_pu=np.array([complex(0, row["b_total_pu"]) for row in rows]),
        ratio=ratio,
        shift_rad=shift_rad,
        is_transformer=has_tap | (ratio != 1) | (shift_rad != 0),
        rating_pu=_floats(rows, "rating_mva") / base_mva,
        angle_min_rad=np.full(count, -np.inf),
        angle_max_rad=np.full(count, np.inf),
    )


def _generators(
    rows: Sequence[Row], fuelled: Container[int], bus_at: Mapping[int, int], base_mva: float
) -> Generators:
    costs = tuple(
        PolynomialCost(tuple(0.0 if at in fuelled else row[name] for name in COST_COLUMNS))
        for at, row in enumerate(rows)
    )
    return Generators(
        ids=_ids(rows, "generator"),
        in_service=_in_service(rows),
        bus=_positions(rows, "bus", bus_at),
        output_pu=_complexes(rows, "p_mw", "q_mvar") / base_mva,
        vm_pu=_floats(rows, "vm_pu"),
        pmin_pu=_floats(rows, "pmin_mw") / base_mva,
        pmax_pu=_floats(rows, "pmax_mw") / base_mva,
        qmin_pu=_floats(rows, "qmin_mvar") / base_mva,
        qmax_pu=_floats(rows, "qmax_mvar") / base_mva,
        costs=None if any(None in cost.coefficients for cost in costs) else costs,
    )


def _valve_points(rows: Sequence[Row]) -> dict[int, ValvePoints]:
    return {
        position: ValvePoints(row["valve_d_usd_per_h"], row["valve_e_rad_per_mw"])
        for position, row in enumerate(rows)
        if row["valve_d_usd_per_h"] and row["valve_e_rad_per_mw"]
    }


def _zones(rows: Sequence[Row]) -> tuple[Zone, ...]:
    return tuple(
        Zone(position, row[low], row[high])
        for position, row in enumerate(rows)
        for low, high in ZONE_COLUMNS
        if row[low] is not None
    )
