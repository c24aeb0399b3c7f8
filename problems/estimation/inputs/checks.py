"""What the schemas cannot say: that rows make sense, and together make one radial feeder."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from math import isclose, isfinite

import numpy as np

from hbmo_problems import limits
from hbmo_problems.errors import suggest
from hbmo_problems.estimation.inputs.schemas import (
    BUSES,
    GENERATORS,
    LINES,
    LOADS,
    METERS,
    PHASE_PAIRS,
    REGULATORS,
    TRANSFORMERS,
    UNKNOWNS,
    impedance_ohm,
    shares_of,
)
from hbmo_problems.tables import Row, TableReader

_Tables = Mapping[str, list[Row]]
_Faults = Iterator[tuple[Row, str]]

_SHARE_TOLERANCE = 1e-3
_MEAN_TOLERANCE = 1e-3
_WORST_CONDITION = 1e9


def check_sizes(
    reader: TableReader, unknowns: Sequence[Row], meters: Sequence[Row], buses: Sequence[Row] = ()
) -> None:
    """Raises `InputError` at once."""
    for schema, rows, limit in (
        (UNKNOWNS, unknowns, limits.UNKNOWNS),
        (METERS, meters, limits.METERS),
        (BUSES, buses, limits.BUSES),
    ):
        if fault := limit.fault(len(rows), "Estimate a part of the feeder at a time."):
            reader.fault(schema, fault)
            reader.finish()


def check_rows(reader: TableReader, tables: _Tables) -> None:
    check_sizes(reader, tables["unknowns"], tables["meters"], tables["buses"])
    checks = {
        "buses": _bus_faults,
        "lines": _line_faults,
        "regulators": _regulator_faults,
        "generators": _dg_faults,
        "unknowns": _mean_faults,
        "meters": meter_faults,
    }
    for table, faults in checks.items():
        for row in tables[table]:
            for message in faults(row):
                reader.fault(row, message)


def check_across_tables(reader: TableReader, tables: _Tables) -> None:
    """Only as far as the tables were read, since a row that was left out would show as a gap."""
    buses = {row["bus"]: row for row in tables["buses"]}
    placed = {name: [r for r in rows if _is_placed(r, buses)] for name, rows in tables.items()}
    faults = [*_phase_faults(placed, buses)]
    for kind, schema in (("load", LOADS), ("dg", GENERATORS)):
        if reader.is_whole(schema):
            faults += _unknown_faults(tables, kind, schema.name)
    sources = [row for row in tables["buses"] if row["source_voltage_pu"]]
    if len(sources) == 1:
        if all(map(reader.is_whole, (BUSES, LINES, TRANSFORMERS, REGULATORS))):
            faults += _tree_faults(tables, buses, sources[0])
        faults += _place_faults(placed, sources[0])
    elif reader.is_whole(BUSES):
        reader.fault(BUSES, f"{len(sources)} buses have a source_voltage_pu. Give exactly one.")
    for row, message in faults:
        reader.fault(row, message)


def _is_placed(row: Row, buses: Mapping[str, Row]) -> bool:
    return all(row[end] in buses for end in ("bus", "from_bus", "to_bus") if end in row.values)


def _bus_faults(row: Row) -> Iterator[str]:
    if row["source_sigma_pu"] and not row["source_voltage_pu"]:
        yield "it has a source_sigma_pu, but is not the source. Move that to the source's row."


def _line_faults(row: Row) -> Iterator[str]:
    for pair in PHASE_PAIRS:
        columns = (f"r_{pair}_ohm", f"x_{pair}_ohm", f"b_{pair}_us")
        if not set(pair) <= set(row["phases"]):
            if filled := [column for column in columns if row[column]]:
                yield f"{filled[0]} is not 0, but the phases are {row['phases']}. Correct one."
        elif pair[0] == pair[1] and row[columns[0]] < 0:
            yield f"{columns[0]} is {row[columns[0]]:g}. It must be at least 0."
    sizes = np.linalg.svd(impedance_ohm(row), compute_uv=False)
    if not sizes[-1] > sizes[0] / _WORST_CONDITION:
        yield "the impedance matrix is singular. Give each phase an impedance, 0.001 for a switch."


def _regulator_faults(row: Row) -> Iterator[str]:
    low, high = row["min_tap"], row["max_tap"]
    for column in ("start_tap_a", "start_tap_b", "start_tap_c"):
        if low <= high and not low <= row[column] <= high:
            yield f"{column} is {row[column]}. It must be from min_tap {low} to max_tap {high}."
    if row["step_pu"] * max(-low, high) >= 0.5:
        yield "the taps change the ratio by half or more. Is step_pu in percent?"


def _dg_faults(row: Row) -> Iterator[str]:
    model = row["model"]
    if model.startswith("pq") and row["q_kvar"] is None:
        yield f"q_kvar is empty, and {model} needs it. Fill it in."
    shares = np.full(3, 1 / 3)
    for part, used in (("p", model.endswith("phase")), ("q", model == "pq_phase")):
        if all(row[f"{part}_share_{phase}"] is None for phase in "abc"):
            continue
        shares = shares_of(row, part, shares)
        if not used:
            yield f"{model} takes no {part}_share. Leave the shares blank, or change the model."
        elif abs(shares.sum() - 1) > _SHARE_TOLERANCE:
            yield f"{part}_share_a, b and c sum to {shares.sum():g}. They must sum to 1."
    limited = isfinite(row["min_kvar"]) or isfinite(row["max_kvar"])
    if model.startswith("pq") and (limited or row["set_pu"] != 1):
        yield f"{model} holds no voltage. Leave set_pu, min_kvar and max_kvar blank, or use pv_*."


def _mean_faults(row: Row) -> Iterator[str]:
    if not row["mean_kw"]:
        yield "mean_kw is 0, so its powers cannot be scaled. Give it and them any small power."


def meter_faults(row: Row) -> Iterator[str]:
    if row["quantity"] == "i_a" and row["value"] < 0:
        yield f"value is {row['value']:g}, but i_a is a magnitude. Leave out the sign."


def _branches(tables: _Tables) -> list[Row]:
    return tables["lines"] + tables["transformers"] + tables["regulators"]


def _branch_phases(row: Row, buses: Mapping[str, Row]) -> str:
    return row.values.get("phases") or buses[row["to_bus"]]["phases"]


def _phase_faults(tables: _Tables, buses: Mapping[str, Row]) -> _Faults:
    needs = [
        *((row, row["bus"], row["phases"]) for row in tables["loads"] + tables["capacitors"]),
        *((row, row["bus"], "abc") for row in tables["generators"]),
        *((row, row["bus"], row["phase"]) for row in tables["meters"]),
        *(
            (row, row[end], _branch_phases(row, buses))
            for row in _branches(tables)
            for end in ("from_bus", "to_bus")
        ),
    ]
    for row, bus, phases in needs:
        if not set(phases) <= set(present := buses[bus]["phases"]):
            yield row, f"it needs phases {phases}, but bus {bus} has {present}. Correct one."
    for row in tables["lines"]:
        near, far = (buses[row[end]]["base_kv"] for end in ("from_bus", "to_bus"))
        if near != far:
            yield row, f"a line cannot join {near:g} kV to {far:g} kV. Make it a transformer."


def _tree_faults(tables: _Tables, buses: Mapping[str, Row], source: Row) -> _Faults:
    if source["phases"] != "abc":
        yield source, f"the source has phases {source['phases']}. It must have abc."
    supply = dict.fromkeys(((source["bus"], phase) for phase in "abc"), source)
    leaving = defaultdict(list)
    for row in _branches(tables):
        leaving[row["from_bus"]].append(row["to_bus"])
        feeders = [supply.setdefault((row["to_bus"], p), row) for p in _branch_phases(row, buses)]
        if other := next((feeder for feeder in feeders if feeder is not row), None):
            yield (
                row,
                f"bus {row['to_bus']} is already fed, by {other.place}. Open the loop, or swap "
                "the ends so that from_bus is nearer the source.",
            )
    reached = [source["bus"]]
    for bus in reached:
        reached += leaving.pop(bus, [])
    cut_off = buses.keys() - reached
    for bus, row in buses.items():
        if unfed := "".join(phase for phase in row["phases"] if (bus, phase) not in supply):
            yield row, f"no branch feeds phases {unfed}. Add one with this to_bus."
        elif bus in cut_off:
            yield row, "no path leads here from the source. Check from_bus and to_bus on the way."


def _place_faults(tables: _Tables, source: Row) -> _Faults:
    for row in tables["meters"]:
        if row["bus"] == source["bus"] and row["quantity"] != "v_pu":
            yield row, "no line supplies the source bus. Put the meter at the first line's far end."
    holders = {source["bus"]: source}
    for row in tables["generators"]:
        if row["model"].startswith("pv") and holders.setdefault(row["bus"], row) is not row:
            yield (
                row,
                f"the voltage of bus {row['bus']} is already held, by "
                f"{holders[row['bus']].place}. Merge the two, or use a pq model.",
            )


def _unknown_faults(tables: _Tables, kind: str, table: str) -> _Faults:
    total_kw: dict[str, float] = defaultdict(float)
    for row in tables[table]:
        total_kw[row["name"]] += row["p_kw"]
    for row in (row for row in tables["unknowns"] if row["kind"] == kind):
        name = row["name"]
        if name not in total_kw:
            cure = suggest(name, total_kw) if total_kw else "Add it there."
            yield row, f"its kind is {kind}, but the {table} have no {name}. {cure}"
        elif not isclose(total_kw[name], row["mean_kw"], rel_tol=_MEAN_TOLERANCE):
            yield (
                row,
                f"mean_kw is {row['mean_kw']:g}, but p_kw of that name in the {table} sums "
                f"to {total_kw[name]:g}. Make them equal, so that the estimate is in kW.",
            )
