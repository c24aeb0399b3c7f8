"""From the nine tables to a model."""

from collections.abc import Mapping, Sequence

import numpy as np

from hbmo_problems.estimation.inputs.checks import check_across_tables, check_rows
from hbmo_problems.estimation.inputs.schemas import (
    LOAD_EXPONENTS,
    SCHEMAS,
    impedance_ohm,
    matrix_of,
    phases_of,
    shares_of,
    source_row,
)
from hbmo_problems.estimation.model import EstimationModel, Meter, Unknown
from hbmo_problems.estimation.model.feeder import (
    PHASE_NAMES,
    Bus,
    Capacitor,
    Generator,
    Line,
    Load,
    Phases,
    Source,
    TapChanger,
    Transformer,
    UnbalancedFeeder,
    VoltageControl,
)
from hbmo_problems.tables import Row, TableReader, folded

_HELD_PHASES: dict[str, list[Phases]] = {"pv_joint": [(0, 1, 2)], "pv_phase": [(0,), (1,), (2,)]}


def read_rows(reader: TableReader) -> dict[str, list[Row]]:
    """Of each table. Raises `InputError`."""
    tables = {schema.name: reader.read(schema) for schema in SCHEMAS}
    check_rows(reader, tables)
    spellings = {folded(row["name"]): row["name"] for row in tables["unknowns"]}
    for row in tables["loads"] + tables["generators"]:
        row.values["name"] = spellings.get(folded(row["name"]), row["name"])
    check_across_tables(reader, tables)
    reader.finish()
    return tables


def model_of_rows(tables: Mapping[str, list[Row]]) -> EstimationModel:
    at = {row["bus"]: position for position, row in enumerate(tables["buses"])}
    buses = tuple(
        Bus(row["bus"], phases_of(row), row["base_kv"], row["min_pu"], row["max_pu"])
        for row in tables["buses"]
    )
    supply = source_row(tables)
    feeder = UnbalancedFeeder(
        buses,
        Source(at[supply["bus"]], supply["source_voltage_pu"]),
        tuple(_line(row, at) for row in tables["lines"]),
        tuple(_transformer(r, at, buses) for r in tables["transformers"] + tables["regulators"]),
        tuple(_capacitor(row, at) for row in tables["capacitors"]),
        tuple(load for row in tables["loads"] for load in _loads(row, at)),
        tuple(_generator(row, at) for row in tables["generators"]),
    )
    return estimation_model(feeder, tables["unknowns"], tables["meters"], at)


def estimation_model(
    feeder: UnbalancedFeeder, unknowns: Sequence[Row], meters: Sequence[Row], at: Mapping[str, int]
) -> EstimationModel:
    return EstimationModel(
        feeder,
        tuple(_unknown(row) for row in unknowns),
        tuple(_meter(row, at) for row in meters),
        {row["name"]: row["true_kw"] for row in unknowns if row["true_kw"] is not None},
    )


def _line(row: Row, at: Mapping[str, int]) -> Line:
    ends = at[row["from_bus"]], at[row["to_bus"]]
    return Line(*ends, phases_of(row), impedance_ohm(row), matrix_of(row, "b_{}_us"), row["max_kw"])


def _transformer(row: Row, at: Mapping[str, int], buses: tuple[Bus, ...]) -> Transformer:
    phases = buses[at[row["to_bus"]]].phases
    return Transformer(
        row["name"],
        at[row["from_bus"]],
        at[row["to_bus"]],
        phases,
        complex(row["r_ohm"], row["x_ohm"]),
        tuple(_tap_changer(row, phase) for phase in phases) if "step_pu" in row.values else (),
    )


def _tap_changer(row: Row, phase: int) -> TapChanger:
    return TapChanger(
        step_pu=row["step_pu"],
        min_tap=row["min_tap"],
        max_tap=row["max_tap"],
        start_tap=row[f"start_tap_{PHASE_NAMES[phase]}"],
        set_v=row["set_v"],
        band_v=row["band_v"],
        pt_ratio=row["pt_ratio"],
        ct_primary_a=row["ct_primary_a"],
        compensator_v=complex(row["r_v"], row["x_v"]),
    )


def _capacitor(row: Row, at: Mapping[str, int]) -> Capacitor:
    control = row["start_state"] == "on", row["on_below_pu"], row["off_above_pu"]
    return Capacitor(row["name"], at[row["bus"]], phases_of(row), row["q_kvar"], *control)


def _loads(row: Row, at: Mapping[str, int]) -> list[Load]:
    legs = [(0,), (1,), (2,)] if row["phases"] == "abc" else [phases_of(row)]
    power_kva = complex(row["p_kw"], row["q_kvar"]) / len(legs)
    exponent = LOAD_EXPONENTS[row["model"]]
    return [Load(row["name"], at[row["bus"]], leg, exponent, power_kva) for leg in legs]


def _generator(row: Row, at: Mapping[str, int]) -> Generator:
    p_shares = shares_of(row, "p", np.full(3, 1 / 3))
    power_kva = row["p_kw"] * p_shares + 0j
    if row["model"].startswith("pq"):
        power_kva += 1j * row["q_kvar"] * shares_of(row, "q", p_shares)
    held = _HELD_PHASES.get(row["model"], ())
    controls = tuple(
        VoltageControl(phases, row["set_pu"], row["min_kvar"] / 3, row["max_kvar"] / 3)
        for phases in held
    )
    return Generator(row["name"], at[row["bus"]], (0, 1, 2), tuple(power_kva.tolist()), controls)


def _unknown(row: Row) -> Unknown:
    return Unknown(**{column: value for column, value in row.values.items() if column != "true_kw"})


def _meter(row: Row, at: Mapping[str, int]) -> Meter:
    place = at[row["bus"]], PHASE_NAMES.index(row["phase"])
    return Meter(
        *place,
        row["quantity"],
        row["value"],
        row["sigma"],
        row["weight"],
        row.values.get("element"),
    )
