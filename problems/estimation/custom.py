"""A user's own feeder, from tables or an OpenDSS model, and the answer back in the same form."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from hbmo_problems.errors import InputError
from hbmo_problems.estimation.dss.folder import master_of, scripts_in
from hbmo_problems.estimation.feeder import PHASE_NAMES
from hbmo_problems.estimation.from_tables import model_of_rows, read_rows
from hbmo_problems.estimation.model import EstimationModel
from hbmo_problems.files import hash_of_parts
from hbmo_problems.tables import (
    CSV_SUFFIXES,
    Edit,
    Row,
    Sheet,
    TableReader,
    Tables,
    is_tables,
    open_table,
    open_tables,
)

if TYPE_CHECKING:
    from hbmo_problems.estimation.verifier import State

_Writer = Callable[
    [EstimationModel, Mapping[str, float], "State", float | None], Mapping[str, bytes]
]

_SOURCE_SIGMA_PU = 0.05
_HIGHEST_READING_PU = 2
_SIDE_COLUMNS = {
    "meters": "bus, phase, quantity, value, sigma and weight",
    "unknowns": "name, kind, mean_kw, sigma_kw, weight, min_kw and max_kw",
}


@dataclass(frozen=True)
class UsersInput:
    model: EstimationModel
    input_hash: str
    warnings: list[str]
    write: _Writer


def read_input(
    path: Path, side_paths: Mapping[str, Path | None], source_sigma_pu: float | None, snapshot: bool
) -> UsersInput:
    """`side_paths` are those of the meters and the unknowns, where given. Raises `InputError`."""
    side = {table: open_table(file, table) for table, file in side_paths.items() if file}
    holds_scripts = path.is_dir() and scripts_in(path) and not _beside(path, "buses")
    if is_tables(path) and not holds_scripts:
        return _from_tables(open_tables(path), side, source_sigma_pu)
    return _from_opendss(master_of(path), side, source_sigma_pu, snapshot)


@dataclass(frozen=True)
class _Joined:
    """Tables, of which some come from files of their own."""

    main: Tables | None
    side: Mapping[str, Tables]

    def label(self, table: str) -> str:
        source = self.side.get(table, self.main)
        return source.label(table) if source else table

    def sheet(self, table: str, headings: Collection[str]) -> Sheet | None:
        source = self.side.get(table, self.main)
        return source.sheet(table, headings) if source else None

    def others(self, tables: Collection[str]) -> Mapping[str, str]:
        return self.main.others(tables) if self.main else {}


def _from_tables(source: Tables, side: Mapping[str, Tables], sigma_pu: float | None) -> UsersInput:
    tables = _Joined(source, side)
    reader = TableReader(tables)
    rows = read_rows(reader)
    own = {table: [] if table in side else each for table, each in rows.items()}
    input_hash = _hash([source.content_hash().encode()], side)
    write = partial(_solved_tables, source, own)
    if sigma_pu is None:
        sigma_pu = _source_row(rows)["source_sigma_pu"]
    model = _with_source_sigma(model_of_rows(rows), sigma_pu, tables.label("meters"))
    return UsersInput(model, input_hash, reader.warnings, write)


def _from_opendss(
    master: Path, side: dict[str, Tables], sigma_pu: float | None, snapshot: bool
) -> UsersInput:
    from hbmo_problems.estimation.dss.reader import model_of_script
    from hbmo_problems.estimation.dss.script import read_script
    from hbmo_problems.estimation.dss.write_back import solved_model

    script, missing = read_script(master, snapshot), []
    for table, columns in _SIDE_COLUMNS.items():
        if table in side:
            continue
        if len(found := _beside(master.parent, table)) == 1:
            side[table] = open_table(found[0], table)
        elif found:
            missing.append(
                f"{' and '.join(map(str, found))} are both {table}. Set problem.{table}."
            )
        else:
            missing.append(
                f"{master}: there is no {table}.csv beside it. Add one with the columns {columns}, "
                f"or name a file with problem.{table}."
            )
    if missing:
        raise InputError(*missing)
    model, warnings = model_of_script(script, _Joined(None, side))
    model = _with_source_sigma(model, sigma_pu, side["meters"].label("meters"))
    input_hash = _hash(script.contents, side)
    return UsersInput(model, input_hash, warnings, solved_model)


def _source_row(rows: Mapping[str, list[Row]]) -> Row:
    return next(row for row in rows["buses"] if row["source_voltage_pu"])


def _with_source_sigma(
    model: EstimationModel, sigma_pu: float | None, meters_label: str
) -> EstimationModel:
    """Raises `InputError` for a reading in volts, which the source would follow to its bound."""
    model = replace(model, source_sigma_pu=_SOURCE_SIGMA_PU if sigma_pu is None else sigma_pu)
    too_high = [meter for meter in model.voltage_meters if meter.value > _HIGHEST_READING_PU]
    if too_high and model.source_prior:
        first, bus = too_high[0], model.feeder.buses[too_high[0].bus]
        others = f" So are {len(too_high) - 1} more." if len(too_high) > 1 else ""
        raise InputError(
            f"{meters_label}: {model.meter_name(first)} is {first.value:g}, which is not in per "
            f"unit.{others} Give value and sigma in per unit: at that bus, 1 is "
            f"{1000 * bus.phase_kv:.6g} V to ground."
        )
    return model


def _beside(folder: Path, table: str) -> list[Path]:
    names = {f"{table}{suffix}" for suffix in (*CSV_SUFFIXES, ".xlsx")}
    return sorted(path for path in folder.glob("*") if path.name.lower() in names)


def _hash(contents: Iterable[bytes], side: Mapping[str, Tables]) -> str:
    side_parts = (f"{table} {side[table].content_hash()}".encode() for table in sorted(side))
    return hash_of_parts([*contents, *side_parts])


def _solved_tables(
    source: Tables,
    rows: Mapping[str, list[Row]],
    model: EstimationModel,
    p_kw: Mapping[str, float],
    state: State,
    source_pu: float | None,
) -> Mapping[str, bytes]:
    edits = [*_power_edits(rows, model, p_kw), *_control_edits(rows, model, state)]
    if source_pu is not None:
        edits.append(Edit(_source_row(rows), "source_voltage_pu", source_pu))
    return source.changed(edits)


def _power_edits(
    rows: Mapping[str, list[Row]], model: EstimationModel, p_kw: Mapping[str, float]
) -> Iterator[Edit]:
    """The means move too, since they must equal the tables' powers."""
    scales = {(str(x.kind), x.name): p_kw[x.name] / x.mean_kw for x in model.unknowns}
    for kind, table in (("load", "loads"), ("dg", "generators")):
        for row in rows[table]:
            for column in ("p_kw", "q_kvar"):
                if (kind, row["name"]) in scales and row[column]:
                    yield Edit(row, column, row[column] * scales[kind, row["name"]])
    yield from (Edit(row, "mean_kw", p_kw[row["name"]]) for row in rows["unknowns"])


def _control_edits(
    rows: Mapping[str, list[Row]], model: EstimationModel, state: State
) -> Iterator[Edit]:
    for unit, row in enumerate(rows["regulators"], start=len(rows["transformers"])):
        for phase, tap in zip(
            model.feeder.transformers[unit].phases, state.taps[unit], strict=True
        ):
            yield Edit(row, f"start_tap_{PHASE_NAMES[phase]}", tap)
    for row, is_on in zip(rows["capacitors"], state.capacitors_on, strict=True):
        yield Edit(row, "start_state", "on" if is_on else "off")
