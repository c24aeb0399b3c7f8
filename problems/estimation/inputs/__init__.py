"""A feeder with its meters and unknowns, from tables or from an OpenDSS model."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from hbmo_problems.errors import InputError
from hbmo_problems.estimation.inputs.opendss import model_of_script
from hbmo_problems.estimation.inputs.schemas import source_row
from hbmo_problems.estimation.inputs.tables import model_of_rows, read_rows
from hbmo_problems.estimation.model import EstimationModel
from hbmo_problems.estimation.model.original import OriginalScript, OriginalTables
from hbmo_problems.files import hash_of_parts
from hbmo_problems.grid.formats.opendss.folder import master_of, scripts_in
from hbmo_problems.grid.formats.opendss.reader import read_script
from hbmo_problems.tables import (
    CSV_SUFFIXES,
    CellSource,
    Row,
    Sheet,
    TableReader,
    Tables,
    is_tables,
    open_table,
    open_tables,
)

_SOURCE_SIGMA_PU = 0.05
_HIGHEST_READING_PU = 2
_SIDE_COLUMNS = {
    "meters": "bus, phase, quantity, value, sigma and weight",
    "unknowns": "name, kind, mean_kw, sigma_kw, weight, min_kw and max_kw",
}


class FeederInput(NamedTuple):
    """What a case is made of."""

    model: EstimationModel
    input_hash: str
    warnings: list[str]
    source: OriginalScript | OriginalTables


def read_input(
    path: Path, side_paths: Mapping[str, Path | None], source_sigma_pu: float | None, snapshot: bool
) -> FeederInput:
    """A user's feeder. `side_paths` are those of the meters and unknowns. Raises `InputError`."""
    side = {table: open_table(file, table) for table, file in side_paths.items() if file}
    holds_scripts = path.is_dir() and scripts_in(path) and not _beside(path, "buses")
    if is_tables(path) and not holds_scripts:
        return _from_tables(open_tables(path), side, source_sigma_pu)
    return _from_opendss(master_of(path), side, source_sigma_pu, snapshot)


def model_from(
    tables: CellSource, source_sigma_pu: float | None
) -> tuple[EstimationModel, dict[str, list[Row]], list[str]]:
    """The model of the nine tables, their rows, and the warnings. Raises `InputError`."""
    reader = TableReader(tables)
    rows = read_rows(reader)
    if source_sigma_pu is None:
        source_sigma_pu = source_row(rows)["source_sigma_pu"]
    model = _with_source_sigma(model_of_rows(rows), source_sigma_pu, tables.label("meters"))
    return model, rows, reader.warnings


@dataclass(frozen=True)
class _JoinedTables:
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


def _from_tables(source: Tables, side: Mapping[str, Tables], sigma_pu: float | None) -> FeederInput:
    model, rows, warnings = model_from(_JoinedTables(source, side), sigma_pu)
    input_hash = _hash([source.content_hash().encode()], side)
    return FeederInput(model, input_hash, warnings, OriginalTables(source, rows, tuple(side)))


def _from_opendss(
    master: Path, side: dict[str, Tables], sigma_pu: float | None, snapshot: bool
) -> FeederInput:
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
    model, original, warnings = model_of_script(script, TableReader(_JoinedTables(None, side)))
    model = _with_source_sigma(model, sigma_pu, side["meters"].label("meters"))
    input_hash = _hash(script.contents, side)
    return FeederInput(model, input_hash, warnings, original)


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
